/*
 * The list of files that have lost data. A file leaves it when it is deleted, or a scrub finds it
 * whole. Needs the lock.
 */
#pragma once

#include "fs/state.h"

void note_damage(struct fs *fs, uint64_t ino);
int forget_all_damage(struct fs *fs);
