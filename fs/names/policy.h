/*
 * Setting the policy of a file, or of a directory and all that is under it. Needs the filesystem's
 * lock, and may drop it.
 */
#pragma once

#include "fs/txg/core.h"

/* Under a directory, only what the caller owns is changed, unless that is root. */
int change_policy(struct fs *fs, uint64_t ino, const char *text, uid_t caller, struct error *error);
