/*
 * Taking data away from a file: truncation, and deleting a file that has no names and no users left.
 *
 * The size changes at once, and the stripes beyond it go in bounded steps. A KEY_TRUNCATION item remembers the work, so
 * it goes on after a crash; until it is done the inode is `truncating`, and a writer finishes it first. Needs the lock.
 */
#pragma once

#include "fs/stripes/operation.h"

/* May drop the lock before it changes the size, but not after. The caller then calls truncate_all. */
int set_size(struct fs *fs, uint64_t ino, uint64_t size);

/* One step, keeping the lock. -EMORE if there is more to do. */
int truncate_some(struct fs *fs, uint64_t ino);
/* May drop the lock. */
int truncate_all(struct fs *fs, uint64_t ino);

/* To be called when an inode loses its last name, and when one without names loses its last reference. */
void inode_orphaned(struct fs *fs, uint64_t ino);
void inode_unreferenced(struct fs *fs, uint64_t ino);

/* For the keeper: a step of whatever is left to truncate. */
int truncate_step(struct fs *fs);
