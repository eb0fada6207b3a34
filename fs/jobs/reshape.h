/*
 * Bringing stored data into line with its file's policy and with the drives that the pool has now: another level or
 * protection, wider segments, off a drive that is leaving, or onto one that is emptier than the rest.
 *
 * Needs the filesystem's lock. The step needs the upkeep too, drops the lock, and returns 1 if there was something to
 * do.
 */
#pragma once

#include "fs/state.h"

void start_reshaping_file(struct fs *fs, uint64_t ino);
void start_reshaping_all(struct fs *fs);

int reshape_step(struct fs *fs);

/* Rewrites the next part of a file in the stripe width that it should have. Returns 1 if there was a part left. */
int restripe_step(struct fs *fs, struct inode *inode);
