/* The beginning and the end of a user's operation. One that changes something waits here for memory and room. */
#pragma once

#include "fs/stripes/cache.h"

enum operation { OP_READ, OP_CHANGE /* allowed on a full pool */, OP_GROW };

/* Takes the lock, whatever it returns, and waits until the operation may go ahead. */
int op_begin(struct fs *fs, enum operation kind);
/* The same wait, between the steps of a long operation. May drop the lock. */
int op_continue(struct fs *fs, enum operation kind);
/* Drops the lock, and returns the operation's result. */
int op_end(struct fs *fs, int result);
