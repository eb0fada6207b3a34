/*
 * The filesystem's own threads. The keeper makes checkpoints and does the jobs, a step at a time and never both at
 * once, so a job need not fear that a stripe is freed or patched under it. Workers write out and read ahead. The
 * watcher tells of events. The learner is in fs/learn/.
 */
#pragma once

#include "fs/state.h"

/* These two take the lock themselves. */
bool threads_start(struct fs *fs);
void threads_stop(struct fs *fs);

bool has_unsaved_changes(struct fs *fs);
/* Whether a job should take small steps, and rest between them. */
bool users_are_busy(const struct fs *fs);
/* A job's state has changed, and is to reach the root soon. */
void note_progress(struct fs *fs);

void watcher_main(void *fs);

/* Says why a user's long request cannot go on, if it cannot. */
int check_running(struct fs *fs, struct error *error);
/* Puts words to what fs_obstacle or a wait has returned. */
int explain_obstacle(int result, struct error *error);
