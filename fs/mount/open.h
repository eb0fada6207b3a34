/* Opening a filesystem in its two halves, for fs_open and for fsck. For one thread, until fs_start. */
#pragma once

#include "fs/txg/core.h"

/* Reads the pool into memory, and writes nothing to the drives. The filesystem takes over `pool`, even on failure. */
int fs_load(struct pool *pool, const struct fs_options *options, struct fs **fs, struct error *error);
/* Marks what the space map lists as used. A checker may do that its own way instead. */
int fs_load_space(struct fs *fs, struct error *error);
/* Replays the log and, if the pool is writable, starts a new epoch. */
int fs_recover(struct fs *fs, struct error *error);
/* The second half of that, which needs the lock. Unless `replayed`, it waits for the first checkpoint. */
int fs_start_writing(struct fs *fs, bool replayed, struct error *error);
int fs_start(struct fs *fs, struct error *error);
