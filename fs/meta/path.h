/* Finding the way from an inode back up to the top of the pool. Needs the filesystem's lock, and keeps it. */
#pragma once

#include "fs/meta/meta.h"

/* One of the inode's paths from the top of the pool, or "<inode N>" if it has none. */
void inode_path(struct fs *fs, uint64_t ino, char path[PATH_MAX]);
/* The same, but unless `may_search` it goes only by the entries that inodes remember. Returns whether it found one. */
bool inode_path_by(struct fs *fs, uint64_t ino, bool may_search, char path[PATH_MAX]);
