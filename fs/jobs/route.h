/*
 * A route: the stale stripes among a long stretch of the stripe records, in the order in which they lie on the drives.
 *
 * It holds only their keys, so it may outlast the turn: whoever follows it looks each record up again. It is kept in
 * memory alone, and the walk must stay at the start of the stretch until the whole route has been followed.
 *
 * The functions need the filesystem's lock and the turn. A zeroed route is empty.
 */
#pragma once

#include "fs/meta/meta.h"
#include "raid/stripe/mend.h"

struct stop {
    uint64_t ino, chunk;
    place position; /* on a drive that is being filled */
    place source;   /* or 0: a chunk under parity that is to be read, on the last drive that has one */
    bool is_parity; /* the stale piece is */
};

struct route {
    ARRAY(struct stop);
    size_t next;       /* the stops before this have been handed out */
    struct walk after; /* where the walk is once all are done. It is not active at the end of the records */
    uint64_t records;  /* in the stretch so far */
    uint64_t blocks;   /* of data in those */
    bool is_planned;
};

/* Takes in some more records, of a stretch that starts at `walk`, and sets `is_planned` after the last. Drops the lock.
 */
int route_plan_some(struct fs *fs, struct route *route, const struct walk *walk);

/* Hands out the next stop, with its bad blocks marked. Returns 1, 0 if it needs nothing any more, or an error. */
int route_take(struct fs *fs, struct route *route, struct stripe_mend *mend);

/* An estimate of the blocks of data that are dealt with, beyond those that the walk counts. Needs no turn. */
uint64_t route_blocks_done(const struct route *route);

void route_clear(struct route *route);
