/*
 * A pool: its members, their health and their free space, and the root that records them.
 *
 * A member whose write fails or that times out is failed at once, in memory. pool_record_faults then stores that on
 * the others, and must have returned before any write that it missed is acknowledged. A third member that is not OK
 * suspends the pool instead: nothing more is written, and nothing is recorded against any drive.
 *
 * The pool owns its drives. Every function here is safe from any thread. `root_lock` orders root writes and is taken
 * first, then `flush_lock`; `lock` guards everything else, and is held across no transfer but the backing of a sparse
 * drive.
 */
#pragma once

#include "raid/pool/label.h"
#include "raid/pool/space.h"

struct traffic {
    uint64_t reads, writes, flushes, read_bytes, written_bytes;
    uint64_t waited_ns; /* for each of those requests, from the start of its batch to its own end */
};

struct member {
    struct drive *drive; /* NULL if it is absent */
    unsigned next_slot;  /* the pair of label slots that does not hold its newest root */
    unsigned busy;       /* batches in flight */
    uint64_t last_parity_turn;
    struct traffic traffic;
    struct space space;
};

struct pool {
    int directory; /* borrowed */
    bool active;   /* the epoch has begun, so writes are allowed */
    bool writable;
    unsigned timeout_ms;
    struct mutex root_lock, flush_lock, lock;
    struct root root;
    struct member members[MAX_MEMBERS];
    bool suspended;
    bool faults_unrecorded, errors_unrecorded;
    bool faults_on_their_way; /* in a root that is being written */
    uint64_t parity_turn;
    struct {
        place last[MAX_COPIES];
        unsigned blocks;
    } small_run; /* small files go to the same drives for a while, to be read back together */
};

struct pool_options {
    bool writable; /* a pool without a majority opens read-only all the same, unless forced */
    bool force;
    bool lock;
    unsigned timeout_ms;
};

/* A consistent view of the members' health. */
struct health {
    member_set members, working /* not failed */, whole /* OK */, leaving, ssds;
    uint64_t resync_round;
    bool suspended;
};

static inline bool too_many_are_out(struct health health)
{
    return count_bits(health.members & ~health.whole) > FULL_SPARES;
}

/* Finds the members by their labels and takes the newest root. Writes nothing. */
int pool_open(int directory, const struct pool_options *options, struct pool **pool, struct error *error);
/* Starts a new epoch on all working members. Nothing else may be written before this. */
int pool_activate(struct pool *pool, struct error *error);
void pool_close(struct pool *pool);

struct health pool_health(struct pool *pool);
/* The members that can be expected to hold what was written in `generation`. */
member_set pool_holders(struct pool *pool, uint64_t generation);

/* Makes a new root durable on all working members. Everything that it refers to must have been flushed. */
int pool_commit(struct pool *pool, const void *payload, size_t payload_bytes, uint64_t complete_generation);
/* Writes the present root again, with the members as they are now. */
int pool_rewrite_root(struct pool *pool);
/* The same, if a member has failed, returned or joined since the last root. */
int pool_record_faults(struct pool *pool);
bool pool_has_news(struct pool *pool);

void pool_count_error(struct pool *pool, unsigned member, enum error_kind kind);

/* For raid/ itself, with `lock` held. */
struct health pool_health_locked(const struct pool *pool);
void pool_fail_member(struct pool *pool, unsigned member, enum fault fault);
const char *fault_text(enum fault fault);
