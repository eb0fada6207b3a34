/*
 * Splits and merges that no write is waiting for: those that were put off, and mirrors that have gone cold.
 *
 * The queue (KEY_QUEUE) has them in the order of their last write, so the coldest is found without a scan, and a pool
 * that has none is left asleep. Needs the filesystem's lock; the steps need the upkeep too, and drop the lock.
 */
#pragma once

#include "fs/state.h"

bool has_conversions_due(struct fs *fs);
bool has_mirrors_to_merge(struct fs *fs);

/* Returns 1 if there was something to do. */
int convert_step(struct fs *fs);
/* Merges the coldest mirrors, however warm, for a writer that has found no room. */
int merge_for_room(struct fs *fs);
