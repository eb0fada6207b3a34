/*
 * What fs/stripes keeps in memory: file data on its way to the drives, and data that was read ahead.
 *
 * The filesystem's lock guards it.
 */
#pragma once

#include "fs/admin.h"
#include "fs/meta/meta.h"

/* The changes that one checkpoint is to write. Their metadata is in the store's layer of the same name. */
struct generation {
    struct tree stripes; /* of struct dirty */
    ARRAY(struct extent) frees;
    uint64_t memory_bytes, reserved_chunks;
};

struct write_out {
    struct list whole_stripes; /* of struct dirty, oldest first */
    uint64_t waiting_bytes, flying_bytes;
    unsigned batches_in_flight;
    bool paused, urgent;
    struct condition work;
};

/* Writing and reading have their own threads, so that neither can keep the other from the drives. */
enum { READ_STREAMS = 32, STRIPE_VERSIONS = 1024, WRITERS = 2, READERS = 4 };

struct read_ahead {
    struct tree stripes; /* of struct cached */
    struct list oldest_first, jobs;
    uint64_t memory_bytes;
    struct read_stream {
        uint64_t ino, next_block, run_blocks, ahead_block, last_use;
    } streams[READ_STREAMS];
    uint64_t uses;
    uint64_t small_last_ino, small_ahead_ino, small_run;
    struct condition work, loaded;
};

struct cache {
    struct generation active, frozen;
    atomic_ullong placed_bytes; /* of theirs, being written to room that is taken already; grows without the lock */
    struct tree files;          /* of struct file: those with changes in the active generation */
    uint64_t versions[STRIPE_VERSIONS];
    struct overwrites overwrites;

    struct list unlogged;     /* of struct file */
    ARRAY(uint64_t) left_out; /* inodes with frozen blocks that the log does not have */
    bool stripes_unflushed;   /* the next commit is to name whole stripes that were written out */

    struct write_out write_out;
    struct read_ahead ahead;
    struct thread *workers[WRITERS + READERS];
    bool workers_dismissed;
};

/* Makes `fs->cache`, and has commits and checkpoints call on it. For one thread. */
int cache_create(struct fs *fs);
void cache_destroy(struct fs *fs);

/* These two take the lock themselves. */
bool workers_start(struct fs *fs);
void workers_stop(struct fs *fs);
