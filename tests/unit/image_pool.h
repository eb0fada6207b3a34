/*
 * A pool on six sparse image files in a temporary directory, for tests of what lies below FUSE. It is opened without
 * its threads, so checkpoints happen only where a test asks. Any failure aborts. For one thread.
 */
#pragma once

#include "fs/admin.h"
#include "fs/txg/core.h"

enum { IMAGE_COUNT = 6 };

#define MUST(condition) ((condition) ? (void)0 : give_up(__FILE__, __LINE__, #condition))
_Noreturn void give_up(const char *file, int line, const char *condition);

struct image_pool {
    char path[PATH_MAX];
    int directory, index_directory;
};

/* The drives are d0 to d5, and are taken for SSDs. */
struct image_pool image_pool_make(void);
void image_pool_remove(struct image_pool *images);
int image_open(const struct image_pool *images, unsigned member);

/* Below the filesystem. It is writable, and no space is marked as used. */
struct pool *image_pool_open_raw(const struct image_pool *images);
struct fs *image_pool_open(const struct image_pool *images);
void checkpoint_now(struct fs *fs);
/* Closes it as a killed daemon would. */
void crash(struct fs *fs);

uint64_t make_inode(struct fs *fs, uint64_t directory, const char *name, mode_t mode);
/* 0 if there is none. */
uint64_t inode_at(struct fs *fs, const char *path);

/* Bytes that depend on the seed and on their offset, and that compress well. */
void fill_pattern(uint8_t *bytes, uint64_t offset, size_t length, unsigned seed);
void write_pattern(struct fs *fs, uint64_t ino, uint64_t offset, size_t length, unsigned seed);
/* Reading ahead needs the threads: call fs_start first. */
bool has_pattern(struct fs *fs, uint64_t ino, uint64_t offset, size_t length, unsigned seed);
