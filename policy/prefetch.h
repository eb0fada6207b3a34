/*
 * Decides whether predictions are worth fetching, from how many of the recent ones were read soon afterwards.
 *
 * Predictions are scored whether or not they are fetched, so a governor that has backed off costs no I/O and still
 * notices when prefetching would pay again. Plain state in fixed memory, owned and locked by the caller.
 */
#pragma once

#include "policy/miners/access.h"

enum { PREFETCH_PENDING = 128, PREFETCH_PATIENCE_READS = 64 };

/* Start it as NEW_PREFETCH_GOVERNOR. */
struct prefetch_governor {
    bool fetching;
    double hit_rate; /* a moving mean, from 0 to 1 */
    uint64_t reads;
    uint64_t fetched, fetched_hits; /* chunks, in all */
    unsigned oldest, count;
    struct pending_prefetch {
        struct mined_extent chunk;
        uint64_t made_at_read;
        bool fetched, hit;
    } pending[PREFETCH_PENDING];
};

/* It starts out trusting, so that a working set learned in an earlier mount is fetched the first time. */
#define NEW_PREFETCH_GOVERNOR ((struct prefetch_governor){.fetching = true, .hit_rate = 0.5})

/* Call for every read that a user makes, served from the cache or not, before predicting from it. */
void prefetch_note_read(struct prefetch_governor *governor, struct mined_extent read);

/* Call for each predicted chunk that is not cached. True if it should be fetched. */
bool prefetch_admit(struct prefetch_governor *governor, struct mined_extent chunk);
