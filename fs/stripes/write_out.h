/*
 * Writing whole stripes straight to free space, in long batches, without waiting for a checkpoint; and holding writers
 * back while the cache is full. Needs the filesystem's lock.
 */
#pragma once

#include "fs/stripes/cache.h"

/* How much data the drives should be given at a time. */
uint64_t batch_bytes(struct fs *fs);

bool cache_is_full(struct fs *fs);
/* Drops the lock until there may be room. */
void wait_for_cache(struct fs *fs);
void write_out_if_due(struct fs *fs);

/* For the workers. Drops the lock to write a batch, if one is due. */
bool write_out_work(struct fs *fs);
/* Drops the lock to write out the stripes that are whole now. */
void write_out_all(struct fs *fs);
