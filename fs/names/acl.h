/*
 * POSIX ACLs, kept as extended attributes in the kernel's form. The kernel enforces them; the filesystem keeps them in
 * step with the mode, and passes them on to new files. Needs the filesystem's lock, and keeps it.
 */
#pragma once

#include "fs/format/acl.h"
#include "fs/txg/core.h"

/* Gives a new inode its ACLs, and narrows its mode by them, or by the umask if the directory has none. */
int acl_inherit(struct fs *fs, uint64_t directory, struct inode *inode, mode_t umask);
int acl_follow_mode(struct fs *fs, const struct inode *inode);
