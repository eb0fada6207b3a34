/*
 * Reading ahead: along a file that is read in sequence, and on to the next small files when they are read in turn.
 *
 * Stripes are kept only until they have been handed over, since the kernel caches them from there. A cached stripe has
 * no dirty blocks: it is forgotten when it gets one. Needs the filesystem's lock.
 */
#pragma once

#include "fs/stripes/cache.h"

/* Tells of a user's read, before it is served. Returns whether it is part of a sequence. */
bool ahead_observe(struct fs *fs, const struct inode *inode, uint64_t first_block, size_t blocks);

/*
 * For prefetching: whether a chunk of the stripe could be fetched and is not here already; and
 * fetching one that is so.
 */
bool ahead_lacks(struct fs *fs, struct stripe_key where, unsigned chunk);
void ahead_fetch(struct fs *fs, struct stripe_key where, unsigned chunk);

/*
 * Fills those of `pages`, from block `first` of the stripe, that are NULL. -ERETRY if the stripe is
 * still on its way.
 */
int ahead_take(struct fs *fs, struct stripe_key where, unsigned first, unsigned count, struct page **pages);
/* Drops the lock until some stripe has arrived. */
void ahead_wait(struct fs *fs);

void ahead_forget(struct fs *fs, struct stripe_key where);
/* For the workers. Drops the lock to do a job, if there is one. */
bool ahead_work(struct fs *fs);
void ahead_destroy(struct fs *fs);
