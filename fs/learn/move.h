/*
 * Moving a chunk to another drive. A move is a wish that the next checkpoint grants, so it is as safe as any write:
 * the chunk goes to free space, and its old place is freed once the new root is durable.
 *
 * A piece of the same segment that is on the target drive makes way, which on a narrow pool makes the move a swap. Of a
 * mirrored chunk, the target becomes the first copy and the last is given up. A move to a drive that has failed, is
 * leaving or is full leaves the chunk where it is.
 */
#pragma once

#include "fs/txg/core.h"

struct chunk_move {
    uint64_t ino, chunk;
    place target;
    bool exact;  /* take that very slot if it is free; otherwise only the target's drive counts */
    bool afresh; /* write it anew even if it is on that drive already, next to the chunk that was written before it */
};

/*
 * Needs the filesystem's lock and the turn, and keeps the lock. -ENOENT if the chunk is not stored, -EINVAL if there
 * is no such member, -ENOSPC if the room cannot be promised now.
 */
int wish_move(struct fs *fs, struct chunk_move move);

/* One move, durable on return. Safe from any thread. Fails like wish_move, or as a write would. */
int fs_move_chunk(struct fs *fs, struct chunk_move move);

/* The record of the stripe that holds the chunk. Needs the lock. -ENOENT for a hole, or a file that is gone. */
int find_stored_chunk(struct fs *fs, uint64_t ino, uint64_t chunk, struct stripe_key *where, struct record *record);
