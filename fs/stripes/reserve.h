/*
 * Promising room. A write is accepted only if the worst that storing it could need is there, on distinct drives, so a
 * checkpoint never runs out. A write that makes a file no larger may use the drives' reserve, since it frees as much.
 *
 * Needs the filesystem's lock.
 */
#pragma once

#include "fs/stripes/cache.h"

/* Whether that many more chunks could be promised now. */
bool has_room(struct fs *fs, unsigned chunks, bool grows);

/*
 * Drops the lock while deletions, merges and a checkpoint free what they can; the caller then looks again. -ENOSPC once
 * waiting is no use. `waits` starts at 0, and is kept between calls.
 */
int make_room(struct fs *fs, unsigned chunks, bool grows, unsigned *waits);

/* The triples of slots that are not there for file data. */
uint64_t room_set_aside(const struct fs *fs);
