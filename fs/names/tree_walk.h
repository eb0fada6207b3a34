/* Going down a directory tree, and finding the way back up. Needs the filesystem's lock. */
#pragma once

#include "fs/state.h"

/* May drop the lock. Returns 0 to go on, 1 to leave out what is under this directory, or an error. */
typedef int inode_visitor(struct fs *fs, struct inode *inode, void *state);

/* Visits `top` and all that is under it, a file once for each name. Drops the lock between steps of that `kind`. */
int tree_walk(struct fs *fs, uint64_t top, enum operation kind, inode_visitor *visit, void *state);

/* One of the inode's paths from the top of the pool, or "<inode N>" if it has none. Keeps the lock. */
void inode_path(struct fs *fs, uint64_t ino, char path[PATH_MAX]);
/* The same, but unless `may_search` it goes only by the entries that inodes remember. Returns whether it found one. */
bool inode_path_by(struct fs *fs, uint64_t ino, bool may_search, char path[PATH_MAX]);
