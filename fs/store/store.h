/*
 * The store: all metadata as one ordered map, in four layers of which the newest wins.
 *
 *   active    changes since the last checkpoint began
 *   frozen    what the checkpoint under way is writing
 *   settled   on the drives, but not yet in the index; more than one checkpoint's only while the index's disk is full
 *   index     everything older
 *
 * A damaged index is rebuilt from the drives inside the lookup that finds the damage, so callers never see it. A change
 * that cannot be made sets `failure` instead of returning an error. The map may then hold half an operation, so from
 * there on every lookup fails, and nothing may be logged or checkpointed.
 *
 * The filesystem's lock guards all of it, except where a function says otherwise. `writer_lock` is taken after that.
 */
#pragma once

#include "fs/store/index.h"
#include "fs/store/runs.h"
#include "fs/store/table.h"

enum layer { LAYER_ACTIVE, LAYER_FROZEN, LAYER_SETTLED, LAYER_INDEX };

/* How the index came to be up to date when the store was opened. */
enum index_history { INDEX_MATCHED, INDEX_CAUGHT_UP, INDEX_REBUILT, INDEX_WAS_AHEAD };

struct store {
    struct pool *pool;
    struct table tables[LAYER_INDEX];
    struct list unlogged;
    bool has_changes; /* in the active layer, other than those put lazily */
    int failure;

    struct run_list durable; /* borrowed from the checkpoints: the runs that the newest root names */
    struct index_stamp stamp;
    struct mutex writer_lock;
    struct index *index;
    int index_directory;
    bool index_is_temporary;
    bool index_is_full; /* or cannot be updated for lack of memory */
    enum index_history index_history;
};

struct store_place {
    int directory;        /* borrowed, or -1 for a temporary index */
    uint64_t previous_id; /* an index with these contents lacks only the newest run */
};

/* `pool`, `durable` and `stamp` must be set. If the directory cannot take the index, a temporary one is used. */
int store_open(struct store *store, const struct store_place *where);
void store_close(struct store *store);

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
/* For a change that is not worth waking the drives for. It is stored along with the next one that is. */
void store_put_lazily(struct store *store, const struct key *key, struct span value);
void store_put_number(struct store *store, const struct key *key, uint64_t value);
int store_get_number(struct store *store, const struct key *key, uint64_t *value);
void store_delete(struct store *store, const struct key *key);

void store_freeze(struct store *store);
/* The frozen layer is durable now, in these runs. */
void store_settle(struct store *store, const struct run_list *durable, uint64_t contents_id, uint64_t generation);
/* Moves the settled layer into the index. Drops `lock`, which is the filesystem's, while it does. */
void store_update_index(struct store *store, struct mutex *lock);

/* For store_open.c and store.c. */
int store_rebuild_index(struct store *store);
int store_write_settled(struct store *store);
