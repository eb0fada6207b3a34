/*
 * The model: what a user's files hold now, and all that a crash may leave of them.
 *
 * A change is announced before it is made, which adds its outcome to what is allowed. An fsync takes away the rest.
 */
#pragma once

#include "fs/fs.h"
#include "raid/util/array.h"

enum { NAMES = 6, MAX_MODEL_FILES = 40 };

struct choices {
    ARRAY(uint64_t);
};

struct model_file {
    bool in_use;
    uint64_t ino; /* 0 until its creation has returned */
    uint64_t size;
    uint8_t *bytes; /* zeros beyond the size */
    struct choices sizes;
    struct choices *blocks; /* the checksums that each may have; none means zeros */
    uint64_t block_count;
};

/* For each name, a file or NULL. */
struct names {
    struct model_file *files[NAMES];
};

struct model {
    uint64_t directories[2]; /* name i is in directory i % 2 */
    uint64_t max_file_bytes;
    struct model_file files[MAX_MODEL_FILES];
    struct names names;
    ARRAY(struct names) allowed_names;
};

struct fs_name model_name(const struct model *model, unsigned name);

/* NULL if there are too many since the last fsync. */
struct model_file *model_new_file(struct model *model);
void model_allow_names(struct model *model, struct names names);

/* With no `bytes`, these are zeros. */
void model_allow_bytes(struct model_file *file, uint64_t offset, const uint8_t *bytes, uint64_t length);
void model_allow_size(struct model_file *file, uint64_t size);
void model_set_bytes(struct model_file *file, uint64_t offset, const uint8_t *bytes, uint64_t length);

/* `file` may be NULL, for the names alone. */
void model_synced(struct model *model, struct model_file *file);
void model_all_synced(struct model *model);

/* Checks that the filesystem is in a state that is allowed, and makes that the present one. */
void model_check_recovered(struct model *model, struct fs *fs);

/* Reads any length. Returns the number of bytes, or an error. */
int64_t read_file(struct fs *fs, uint64_t ino, uint64_t offset, uint64_t length, uint8_t *bytes);
