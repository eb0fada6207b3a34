/*
 * Choosing where a stripe's pieces go. Whatever can stay where it is does, so a split only adds copies and a merge
 * only adds parity; what must be written anew goes back to the drive that it was on, if it can.
 *
 * Takes the pool's lock. The blocks that it takes belong to the caller.
 */
#pragma once

#include "raid/pool/pool.h"
#include "raid/stripe/stripe.h"

/* One bit for each chunk of a stripe. */
typedef uint16_t chunk_set;

struct shape {
    enum level level;
    unsigned spares;
    member_set preferred; /* for new pieces; none means any */
    member_set avoided;   /* pieces on these move, if enough others have room */
    bool rethink;         /* take the widest segments that the drives allow, not the old width */
    bool small;           /* belongs with other small files */
    chunk_set steered;    /* chunks whose first copy is to be on the drive of their `targets` */
    chunk_set exact;      /* of those, the ones that are to take that very slot, if it is free */
    chunk_set afresh;     /* chunks that get new blocks, even on the drive that they are on */
    place targets[MAX_WIDTH];
};

/*
 * Fills in the level and the places of `stripe`, whose width and chunk lengths are set. `old` may be NULL. Chunks in
 * `staying` may keep their places, and those in `changed` have new contents. Falls back on narrower segments, and
 * then on mirrors, when too few drives have room; never on less protection.
 */
int stripe_place(struct pool *pool, const struct stripe *old, struct stripe *stripe, const struct shape *shape,
                 chunk_set staying, chunk_set changed);

/* Gives back the blocks that stripe_place took. */
void stripe_unplace(struct pool *pool, const struct stripe *old, const struct stripe *stripe);

/* The segment width that a new parity stripe would get now, or 0 if it would have to be mirrored. */
unsigned widest_segment(struct pool *pool, unsigned width, unsigned spares);
