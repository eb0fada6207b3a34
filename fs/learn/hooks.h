/* Where the rest of fs/ meets the learner. Each needs the filesystem's lock, unless it says otherwise. */
#pragma once

#include "fs/admin.h"
#include "fs/file/observer.h"

/* These two take the lock themselves. Stopping needs `fs->stopping`, and leaves what is worth keeping in the store. */
bool learner_start(struct fs *fs);
void learner_stop(struct fs *fs);

/* Tells of a user's read before it is served, and starts to fetch what goes with it. Keeps the lock. */
void prefetch_for(struct fs *fs, const struct sample *read);
/* Tells of a user's request once it is served, and works out its latency. Keeps the lock. */
void monitor_note(struct fs *fs, struct sample sample);

/* A job's step: needs the turn, drops the lock, and returns 1 if there was something to do. */
int migrate_step(struct fs *fs);
bool describe_migration(struct fs *fs, struct job_status *status);
int cancel_migration(struct fs *fs);

struct learning_status learning_status(const struct fs *fs);
