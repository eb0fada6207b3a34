/* Replaying the log at mount. It only fills memory, and a checkpoint does the rest. Needs the filesystem's lock. */
#pragma once

#include "fs/state.h"

/* Returns the number of commits. Unless `claims`, the blocks of logged stripes are not marked as used. */
int replay_log(struct fs *fs, bool claims);

/* For the checker: passes over each change that is malformed or clashes with the pool, and names its inode. */
typedef void misfit_visitor(void *state, uint64_t ino);
int replay_what_fits(struct fs *fs, misfit_visitor *on_misfit, void *state);
