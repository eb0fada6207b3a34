/* Asking the next checkpoint to store a stripe anew. Needs the filesystem's lock and the turn, and keeps the lock. */
#pragma once

#include "fs/stripes/dirty.h"

enum { MAX_WISHES = 512 };

/* Gives the stripe's entry in the cache, to set its wish on. -ENOSPC if the room for it cannot be promised now. */
int wish_for(struct fs *fs, struct stripe_key where, bool grows, struct dirty **dirty);

/* How many wishes to make before a checkpoint. */
unsigned wishes_per_step(const struct fs *fs);
