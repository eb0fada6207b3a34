/* Replaying the log at mount. It only fills memory, and a checkpoint does the rest. Needs the filesystem's lock. */
#pragma once

#include "fs/log/format.h"
#include "fs/txg/core.h"

/* Returns the number of commits. Unless `claims`, the blocks of logged stripes are not marked as used. */
int replay_log(struct fs *fs, bool claims);

/* For the checker, which scans the log itself. */
int replay_one(struct fs *fs, const struct log_entry *entry, struct page *const *pages);
