/* Inodes, which are copied out of the store and back in. Needs the filesystem's lock, and keeps it. */
#pragma once

#include "fs/meta/meta.h"

/* -ESTALE if there is no such inode. */
int inode_get(struct fs *fs, uint64_t ino, struct inode *inode);
int inode_get_from(struct fs *fs, enum layer layer, uint64_t ino, struct inode *inode);
int inode_get_file(struct fs *fs, uint64_t ino, struct inode *inode);
int inode_get_directory(struct fs *fs, uint64_t ino, struct inode *inode);
void inode_put(struct fs *fs, const struct inode *inode);

void inode_touch_atime(struct fs *fs, struct inode *inode);

/* The stripe width that suits the pool's drives. These two need no lock. */
unsigned default_width(struct pool *pool);
unsigned default_width_on(member_set members);
/* The stripe width that the inode's policy asks for. */
unsigned inode_wanted_width(struct fs *fs, const struct inode *inode);
