/* An inode as the kernel sees it. Needs the filesystem's lock, and keeps it. */
#pragma once

#include "fs/meta/inode.h"

struct fs_entry inode_entry(const struct fs *fs, const struct inode *inode);
