/*
 * Commits: putting what has changed into the log, for all waiting callers at once. Needs the filesystem's lock.
 *
 * A commit takes every change of metadata, and the dirty blocks of every file but those that are being written in bulk
 * and that nobody has asked for. So after a crash the pool is as it was at one moment, but for the tails of those.
 */
#pragma once

#include "fs/state.h"

/*
 * Ends the active generation at a boundary between commits, by calling `freeze`, and returns where the log goes on
 * from there. Drops the lock.
 */
struct log_position commit_and_freeze(struct fs *fs, void (*freeze)(struct fs *fs));
