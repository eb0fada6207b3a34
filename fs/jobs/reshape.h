/*
 * Bringing stored data into line with its file's policy and with the drives that the pool has now: another level or
 * protection, wider segments, off a drive that is leaving, or onto one that is emptier than the rest.
 *
 * Needs the filesystem's lock. The steps are those of jobs (keeper.h).
 */
#pragma once

#include "fs/jobs/keeper.h"

void start_reshaping_all(struct fs *fs);

/* The first goes through the files whose policy has changed, and the second through all. */
int apply_policies_step(struct fs *fs);
int reshape_step(struct fs *fs);
bool describe_reshape(struct fs *fs, struct job_status *status);
/* The drives that were leaving stay. What has been moved off them stays where it is now. */
int cancel_reshape(struct fs *fs);

/* Rewrites the next part of a file in the stripe width that it should have. Returns 1 if there was a part left. */
int restripe_step(struct fs *fs, struct inode *inode);
