/*
 * Scrub, which reads and checks everything, and resync, which gives a drive what it has missed. Both walk the
 * metadata's blobs and then the stripes, and keep their place in the root.
 *
 * The steps need the filesystem's lock and the turn, drop the lock, and return 1 if there was something to do.
 */
#pragma once

#include "fs/jobs/keeper.h"

int scrub_step(struct fs *fs);
int resync_step(struct fs *fs);

/* control.c */
bool describe_scrub(struct fs *fs, struct job_status *status);
int cancel_scrub(struct fs *fs);
bool describe_resync(struct fs *fs, struct job_status *status);
