/*
 * How often the kernel has been told of each inode, and has not forgotten yet. It may know millions, and their numbers
 * are mostly dense, so the counts are kept in groups. Needs the filesystem's lock, and keeps it.
 */
#pragma once

#include "fs/meta/meta.h"

int reference_take(struct fs *fs, uint64_t ino);
/* Returns whether those were the last. */
bool reference_give(struct fs *fs, uint64_t ino, uint64_t count);
bool is_referenced(const struct fs *fs, uint64_t ino);
void references_clear(struct fs *fs);
