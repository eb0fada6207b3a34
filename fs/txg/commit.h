/*
 * Commits: putting what has changed into the log, for all waiting callers at once. Needs the filesystem's lock.
 *
 * A commit takes every change of metadata, and whatever blocks the cache adds (client.h).
 */
#pragma once

#include "fs/txg/core.h"

/*
 * Ends the active generation at a boundary between commits, by calling `freeze`, and returns where the log goes on
 * from there. Drops the lock.
 */
struct log_position commit_and_freeze(struct fs *fs, void (*freeze)(struct fs *fs));

/* The next commit relies on frozen changes that the log lacks, so it has to wait until they are durable. */
void commit_needs_frozen(struct fs *fs);
/* Drops the lock until all that a commit would take now is durable, in the log or by a checkpoint. */
int commit_changes(struct fs *fs);
