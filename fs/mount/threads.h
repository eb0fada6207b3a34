/* The jobs that a mounted filesystem has, and the order in which its threads start and stop. */
#pragma once

#include "fs/txg/core.h"

/* Gives the filesystem its keeper and its observer. For one thread. */
int jobs_install(struct fs *fs);

/* These two take the lock themselves. */
bool threads_start(struct fs *fs);
void threads_stop(struct fs *fs);
