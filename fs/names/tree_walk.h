/* Going down a directory tree. Needs the filesystem's lock. */
#pragma once

#include "fs/stripes/operation.h"

/* May drop the lock. Returns 0 to go on, 1 to leave out what is under this directory, or an error. */
typedef int inode_visitor(struct fs *fs, struct inode *inode, void *state);

/* Visits `top` and all that is under it, a file once for each name. Drops the lock between steps of that `kind`. */
int tree_walk(struct fs *fs, uint64_t top, enum operation kind, inode_visitor *visit, void *state);
