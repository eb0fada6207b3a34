/*
 * Changing stripes: new data, a split, a merge or a move, all by the same steps.
 *
 * An update overwrites nothing but damage that it meets. New chunks, copies and all parity go to free space, so the old
 * stripe stays whole until its blocks are freed. Blocks that change within a chunk that stays are reported as patches:
 * the caller must make their images durable together with the new stripe, and only then call stripe_patch to write them
 * in place.
 *
 * An update belongs to its caller, who must keep the old stripe from being freed or patched while it runs.
 */
#pragma once

#include "raid/stripe/place.h"
#include "raid/stripe/read.h"

#include <stdatomic.h>

struct stripe_update {
    const struct stripe *old;  /* or NULL */
    struct page *const *fresh; /* or NULL: for each block, its new contents, zero_page for a hole, or NULL */
    unsigned width;
    struct shape shape;
    atomic_ullong *placed_bytes; /* or NULL: gains `fresh_bytes` once they have their room, for other threads to see */

    /* Zero the rest beforehand. */
    struct stripe stripe; /* with no blocks at all if nothing is left */
    block_set patches[MAX_WIDTH];
    uint64_t fresh_bytes; /* without holes; 0 until they have their room */
    bool skipped;  /* it had no fresh blocks, and there was no room or the old ones are lost; `stripe` is the old one */
    bool met_loss; /* the stripe has blocks that are lost */

    struct stripe_read read;
    struct page *parities[MAX_SEGMENTS][FULL_SPARES][CHUNK_BLOCKS];
    chunk_set staying, changed;
    bool placed;
};

/* Writes, but does not flush. On failure all the space that was taken has been given back. */
int stripes_update(struct pool *pool, struct stripe_update *updates, size_t count, uint64_t generation);

/* Adds the writes for the blocks of `pages` that are not NULL to the batch, which borrows `pages`. */
void stripe_patch(struct batch *batch, const struct stripe *stripe, struct page **pages);
