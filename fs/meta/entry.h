/*
 * Directory entries. Each is stored twice: by name for lookups, and by a cookie that rises as entries are made, so that
 * a listing can resume after any change, and meets files in the order in which they lie on the drives.
 *
 * Needs the filesystem's lock, and keeps it.
 */
#pragma once

#include "fs/meta/meta.h"

/* Gets the directory too. -ENOENT if it has no such entry, or -ENAMETOOLONG. */
int entry_find(struct fs *fs, struct fs_name name, struct inode *directory, struct entry *entry);
int entry_at(struct fs *fs, uint64_t directory, uint64_t cookie, struct entry *entry);

/* These two change `directory` and `inode` in memory, but for their link counts. The caller stores them. */
void entry_add(struct fs *fs, struct inode *directory, const char *name, struct inode *inode);
void entry_remove(struct fs *fs, struct inode *directory, const struct entry *entry);
/* Points an existing entry at another inode. */
void entry_repoint(struct fs *fs, struct inode *directory, const struct entry *entry, struct inode *inode);

int check_directory_empty(struct fs *fs, uint64_t directory);
/* Stores the entry under its name and its cookie, and changes no inode. */
void entry_put(struct fs *fs, uint64_t directory, const struct entry *entry);
