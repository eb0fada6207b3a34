/*
 * The store: all metadata as one ordered map, in four layers of which the newest wins.
 *
 *   active    changes since the last checkpoint began
 *   frozen    what the checkpoint under way is writing
 *   settled   on the drives, but not in the index; several checkpoints' while that is rebuilt or its disk is full
 *   index     everything older
 *
 * Callers never see that the index is lost or damaged. A mount rebuilds it in the background (rebuild.h) from the runs
 * of one root, which merges spare meanwhile, and lookups read the newest root's runs. Anything else rebuilds it inside
 * the call that finds the damage.
 *
 * A change that cannot be made sets `failure` instead of returning an error. The map may then hold half an operation,
 * so from there on every lookup fails, and nothing may be logged or checkpointed.
 *
 * A lookup in the runs can fail, as in an outage, and never with -ENOENT. The map is whole whenever the lock is free,
 * so only the caller fails, with all its lookups until it drops the lock. A change before then sets `failure`. So does
 * the failed lookup itself, if the caller has made a change since it took the lock, or has endless patience: such work
 * cannot be left halfway. These two therefore wait out an outage, and keep the lock while they do.
 *
 * The filesystem's lock guards all of it, except where a function says otherwise. `writer_lock` is taken after that.
 */
#pragma once

#include "fs/store/index.h"
#include "fs/store/rebuild.h"
#include "fs/store/run_finder.h"
#include "fs/store/table.h"

enum layer { LAYER_ACTIVE, LAYER_FROZEN, LAYER_SETTLED, LAYER_INDEX };

/* How the index came to be up to date when the store was opened. */
enum index_history { INDEX_MATCHED, INDEX_CAUGHT_UP, INDEX_REBUILT, INDEX_WAS_AHEAD };

struct store {
    struct pool *pool;
    struct mutex *lock; /* the filesystem's */
    struct table tables[LAYER_INDEX];
    struct list unlogged;
    bool has_changes; /* in the active layer, other than those put lazily */
    int failure;
    uint64_t changed_in, failed_in; /* the last tenures of the lock with a change, and with a failed lookup */

    struct run_list durable; /* borrowed from the checkpoints: the runs that the newest root names */
    struct index_stamp stamp;
    struct mutex writer_lock;
    struct index *index;
    int index_directory;
    bool index_is_temporary;
    bool index_is_full;    /* or cannot be updated for lack of memory */
    bool index_is_damaged; /* or out of date, and waits to be discarded */
    enum index_history index_history;

    bool is_in_checkpoint; /* from store_begin_merging to the end of store_update_index */
    struct rebuild rebuild;
    struct run_finder *finder;
};

struct store_place {
    int directory;        /* borrowed, or -1 for a temporary index */
    uint64_t previous_id; /* an index with these contents lacks only the newest run */
    unsigned wait_ms;     /* for a rebuild in the background */
};

/*
 * `pool`, `lock`, `durable` and `stamp` must be set. If the directory cannot take the index, a temporary one is used.
 * Both take the lock themselves.
 */
int store_open(struct store *store, const struct store_place *where);
void store_close(struct store *store);

static inline bool store_lacks_index(const struct store *store)
{
    return !store->index || store->index_is_damaged;
}

/* Whether a lookup has failed since the caller took the lock. */
static inline bool store_lookup_has_failed(const struct store *store)
{
    return store->failed_in != 0 && store->failed_in == store->lock->tenure;
}

/* Both look from `layer` down. What they return is valid until the next call on the store. -ENOENT if there is none. */
int store_get_from(struct store *store, enum layer layer, const struct key *key, struct span *value);
/* The first item from `key` on that shares its first `prefix` bytes. */
int store_seek_from(struct store *store, enum layer layer, const struct key *key, size_t prefix, struct item *item);

static inline int store_get(struct store *store, const struct key *key, struct span *value)
{
    return store_get_from(store, LAYER_ACTIVE, key, value);
}

/* Also moves `key` past the item, so that a loop visits each in turn. */
int store_next(struct store *store, struct key *key, size_t prefix, struct item *item);

void store_put_in(struct store *store, enum layer layer, struct item item);
void store_put(struct store *store, const struct key *key, struct span value);
/*
 * For a change that stands alone, and is not worth waking the drives for. It is stored along with the next one that is.
 * After a failed lookup it is left out.
 */
void store_put_lazily(struct store *store, const struct key *key, struct span value);
void store_put_number(struct store *store, const struct key *key, uint64_t value);
int store_get_number(struct store *store, const struct key *key, uint64_t *value);
void store_delete(struct store *store, const struct key *key);

void store_freeze(struct store *store);
/* Returns how many of the oldest runs a rebuild is reading. None starts from here to the end of store_update_index. */
size_t store_begin_merging(struct store *store);
/* The frozen layer is durable now, in these runs. */
void store_settle(struct store *store, const struct run_list *durable, uint64_t contents_id, uint64_t generation);
/* Moves the settled layer into the index. Drops the lock while it does. */
void store_update_index(struct store *store);
/* Whether there is an index, and settled changes that it lacks. */
bool store_index_is_behind(const struct store *store);

/* For store_open.c and store.c. */
int store_write_settled(struct store *store);
