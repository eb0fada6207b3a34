/*
 * Reading stripes. Every cell is checked, and one that is missing or wrong comes from another copy or from parity.
 * So does one on a slow drive, unless that drive is needed.
 *
 * A read belongs to its caller, who must keep the stripe's blocks from being freed or patched while it runs.
 */
#pragma once

#include "raid/pool/batch.h"
#include "raid/pool/outage.h"
#include "raid/stripe/stripe.h"

struct stripe_read {
    const struct stripe *stripe;
    block_set wanted[MAX_WIDTH];
    struct page *const *patches; /* or NULL: for each block, contents that the drives may not have yet */
    bool in_sequence;            /* part of a long read, which the first copies serve without seeking */
    bool quiet;                  /* the errors that it meets have been counted */

    /* Zero the rest beforehand. */
    struct page *pages[MAX_STRIPE_BLOCKS]; /* checked; NULL for a wanted block means that it is lost */
    bool damaged;                          /* a drive that should have had a cell did not */

    struct fetch {
        struct page *pages[CHUNK_BLOCKS];
        int results[CHUNK_BLOCKS]; /* of the I/O that starts at each block */
        block_set starts;
        place from;
    } * fetches; /* for each chunk, then each parity */
    member_set holders;
    struct inquiry inquiry;
};

/*
 * The two halves, for callers that run other I/O in the same batch. Before the second calls a block lost, it waits for
 * the drives that might yet give it (outage.h). It fails only if it gives that up, or for lack of memory.
 */
void stripe_read_start(struct batch *batch, struct stripe_read *read);
int stripe_read_finish(struct pool *pool, struct stripe_read *read);
void stripe_read_release(struct stripe_read *read);

int stripe_read_now(struct pool *pool, struct stripe_read *read);
void stripe_read_want_all(struct stripe_read *read);
unsigned stripe_read_lost_blocks(const struct stripe_read *read);

/* Computes a segment's parities from `pages`, which are the stripe's blocks, into new pages. */
int segment_make_parities(const struct stripe *stripe, unsigned segment, struct page *const *pages,
                          struct page *parities[FULL_SPARES][CHUNK_BLOCKS]);
