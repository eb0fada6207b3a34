/* A user of the filesystem, with files of their own. Each action is done on both the filesystem and the model. */
#pragma once

#include "tests/sim/model.h"

struct user {
    struct model model;
    bool gave_up;      /* after an error that an injected fault explains; the model is then only an upper bound */
    uint64_t held_ino; /* kept open, perhaps with no name left */
};

void user_set_up(struct user *user, unsigned number, uint64_t max_file_bytes);

/* Names are numbers below NAMES. An action on a name that has no file does nothing. */
void user_create(struct user *user, unsigned name);
/* Returns the number of bytes written, which is short only if the pool is full. */
uint64_t user_write(struct user *user, unsigned name, uint64_t offset, uint64_t length);
void user_read(struct user *user, unsigned name, uint64_t offset, uint64_t length);
void user_truncate(struct user *user, unsigned name, uint64_t size);
void user_fallocate(struct user *user, unsigned name, int mode, uint64_t offset, uint64_t length);
void user_fsync(struct user *user, unsigned name);
void user_sync(struct user *user);
void user_rename(struct user *user, unsigned from, unsigned to, unsigned flags);
void user_link(struct user *user, unsigned from, unsigned to);
void user_unlink(struct user *user, unsigned name);
void user_hold(struct user *user, unsigned name);
void user_set_policy(struct user *user, unsigned name, const char *text);
void user_move_chunk(struct user *user, unsigned name, uint64_t chunk, unsigned member);

void user_act_at_random(struct user *user);
