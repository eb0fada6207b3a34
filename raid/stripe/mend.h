/*
 * Checking every piece of a stripe, and rewriting in place those that are wrong. A piece gets back the very bytes
 * that it should have held, so a torn repair does no harm.
 *
 * A mend belongs to its caller, who must keep the stripe from being freed or patched while it runs.
 */
#pragma once

#include "raid/stripe/read.h"

struct stripe_mend {
    struct stripe stripe;
    uint64_t owner; /* the caller's own */
    /* Zero the rest beforehand. */
    uint64_t run_start, turn;  /* for sorting */
    block_set bad[MAX_PIECES]; /* in the order of stripe_pieces */
    unsigned mended_blocks;    /* raw, on members that should have had them */
    unsigned lost_blocks;      /* of data */
    bool met_damage;           /* in what was read for the rebuild, which `bad` need not list */
};

/* Reads all pieces, and finds the bad blocks. */
int stripes_inspect(struct pool *pool, struct stripe_mend *mends, size_t count, bool count_errors);

/* Takes the pieces that resyncing members have missed, or are sore at, to be bad. Returns whether there are any. */
bool stripe_assume_stale(struct pool *pool, struct stripe_mend *mend);

/* Rebuilds the bad blocks and writes them, without flushing. */
int stripes_mend(struct pool *pool, struct stripe_mend *mends, size_t count);

/*
 * The same for stripes that were not inspected, so it also mends the damage that its reads meet. It holds `reading`
 * while it reads, so that callers who share that do not pull the drives' heads to and fro.
 */
int stripes_rebuild(struct pool *pool, struct stripe_mend *mends, size_t count, struct mutex *reading);

/*
 * For a stripe in which a read met damage. It waits for no drive: whatever fails here, the next read or scrub tries
 * again. Returns how many blocks it found lost.
 */
unsigned stripe_mend_in_passing(struct pool *pool, const struct stripe *stripe);
