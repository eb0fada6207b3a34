/*
 * The list of files that have lost data. A file leaves it when it is deleted, or once it has been read whole. The top
 * directory stands in the list for the pool's own metadata. Needs the lock.
 */
#pragma once

#include "fs/meta/meta.h"

/* Only for a loss that an inquiry has found final (raid/pool/outage.h). */
void note_damage(struct fs *fs, uint64_t ino);
/* A checkpoint notes what it finds in the frozen layer, so that one root has both the loss and its mark. */
void note_damage_in(struct fs *fs, enum layer layer, uint64_t ino);
void forget_damage(struct fs *fs, uint64_t ino);

/* The first damaged file from `ino` on, or 0. */
uint64_t next_damaged(struct fs *fs, uint64_t ino);
