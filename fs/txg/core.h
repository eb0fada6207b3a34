/*
 * Private to fs/: the part of a mounted filesystem that every layer from here up shares. Each higher layer keeps its
 * state in a struct of its own, which the layers beneath it cannot see into.
 *
 * One lock guards all of it, and is never held across drive I/O, except for a lookup's few reads of the runs while
 * there is no index (fs/store/store.h). Functions in fs/ expect it to be held unless they are in fs.h or admin.h. Those
 * that drop it for a while say so: whatever was read before may have changed by then. The pool's locks and the store's
 * writer lock are taken after it.
 *
 * Three things may be held for longer:
 *
 *   the turn  the right to make a checkpoint or a job's step. Nothing is freed or patched without it.
 *   the log   the right to make the next commit.
 *   a pin     taken by I/O that goes by a stripe record. A checkpoint waits for older pins before it frees or patches.
 */
#pragma once

#include "fs/format/records.h"
#include "fs/fs.h"
#include "fs/store/store.h"
#include "fs/txg/summary.h"
#include "raid/pool/outage.h"

struct commits {
    struct log log;
    bool being_made;
    uint64_t started, done;
    bool made_this_generation;
    uint64_t gap_until; /* the log lacks some changes, and is no use until this generation is durable */
    bool freeze_is_waiting;
    struct condition finished;
};

/* checkpoint.h draws these. */
enum stage { STAGE_IDLE, STAGE_FREEZING, STAGE_STORING, STAGE_COMMITTING, STAGE_PATCHING, STAGE_INDEXING };

/* Only fs/txg changes this, once the filesystem is open. */
struct txg {
    const struct txg_client *client;
    enum stage stage;
    uint64_t epoch;
    uint64_t generation;          /* the active one */
    uint64_t finished_generation; /* durable, applied and freed */
    struct summary summary;       /* as in the durable root */

    struct runs runs;
    struct run *images; /* this and `runs` belong to whoever has the turn */
    bool holds_images;
    uint64_t metadata_blobs;

    struct commits commits;
    unsigned pins[2], pin_side;
    bool turn_is_taken;
    struct list turn_queue;

    atomic_bool checkpoint_wanted; /* a job's I/O reads it without the lock, to make way */
    uint64_t dirty_since_ns;       /* 0 if nothing has changed since the last checkpoint began */
    struct thread *thread;
    struct condition wake;
};

struct fs {
    struct fs_options options;
    struct pool *pool;
    bool writable;

    struct mutex lock;
    struct condition changed;
    int failure; /* once set, nothing more is written */
    bool stopping, interrupted;

    /* What the next checkpoint stores: the metadata, and three things for the root. */
    struct store store;
    uint64_t next_ino;
    struct job_state jobs;
    struct costs costs[MEDIA_KINDS];

    struct txg txg;
    struct meta *meta;
    struct cache *cache;
    const struct observer *observer;
    struct keeper *keeper;
    struct learner *learner; /* NULL until the threads start */
};

#define ASSERT_LOCKED(fs) assert(mutex_is_held(&(fs)->lock))

/* What stops the filesystem from writing, or 0. */
int fs_failure(struct fs *fs);
/* The same, or else why this thread should give up waiting for drives (raid/pool/outage.h). */
int fs_obstacle(struct fs *fs);
void fs_fail(struct fs *fs, int result, const char *doing);
void fs_note_change(struct fs *fs);
/* Whether so much metadata is waiting that a checkpoint should begin; and so much that changes must wait for one. */
bool metadata_is_worth_storing(const struct fs *fs);
bool metadata_is_backed_up(const struct fs *fs);

/* Drops the lock for a moment, in the middle of a long scan. */
void let_others_in(struct fs *fs);
/* These two drop the lock until the condition is signalled, or it is time to ask fs_obstacle again. */
void wait_on(struct fs *fs, struct condition *condition);
void wait_for_change(struct fs *fs);
/* Drops the lock until all changes so far have been through a checkpoint. Not for whoever has the turn. */
int wait_for_checkpoint(struct fs *fs);
void request_checkpoint(struct fs *fs);

static inline bool checkpoint_is_running(const struct fs *fs)
{
    return fs->txg.stage != STAGE_IDLE;
}

/* Turns go in the order of asking. Taking may drop the lock, and fails only if the thread gives up waiting for drives.
 */
int turn_take(struct fs *fs);
void turn_give(struct fs *fs);

unsigned pin_take(struct fs *fs);
void pin_give(struct fs *fs, unsigned pin);
/* Drops the lock until the pins taken so far are given back. Needs the turn. */
void pins_drain(struct fs *fs);

struct timespec time_now(void);
