/*
 * Splits and merges that no write is waiting for: those that were put off, and mirrors that have gone cold.
 *
 * The queue (KEY_QUEUE) has them in the order of their last write, so the coldest is found without a scan, and a pool
 * that has none is left asleep. Needs the filesystem's lock; the steps need the turn too, and drop the lock.
 */
#pragma once

#include "fs/txg/core.h"

bool has_conversions_due(struct fs *fs);

/* These two are the steps of jobs (keeper.h). */
int convert_step(struct fs *fs);
/* Merges the coldest mirrors, however warm, for a writer that has found no room. */
int merge_for_room(struct fs *fs);
