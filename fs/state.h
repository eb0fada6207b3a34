/*
 * Private to fs/: all that a mounted filesystem holds in memory.
 *
 * One lock guards all of it, and is never held across drive I/O, except while a damaged index is rebuilt. Functions in
 * fs/ expect it to be held unless they are in fs.h or admin.h. Those that drop it for a while say so: whatever was read
 * before may have changed by then. The pool's locks and the store's writer lock are taken after it.
 *
 * Four things may be held for longer, and are waited for on `changed`:
 *
 *   upkeep   the right to make checkpoints and run jobs. Nothing is freed or patched without it.
 *   members  the right to change the pool's drives. It is taken after the upkeep.
 *   the log  the right to make the next commit.
 *   a pin    taken by I/O that goes by a stripe record. A checkpoint waits for older pins before it frees or patches.
 */
#pragma once

#include "fs/fs.h"
#include "fs/records.h"
#include "fs/store/store.h"
#include "fs/summary.h"
#include "raid/pool/outage.h"

#include <stdatomic.h>

/* The changes that one checkpoint is to write. Their metadata is in the store's layer of the same name. */
struct generation {
    struct tree stripes; /* of struct dirty */
    ARRAY(struct extent) frees;
    uint64_t memory_bytes, reserved_chunks;
};

struct commits {
    struct log log;
    bool being_made;
    uint64_t started, done;
    bool made_this_generation;
    bool stripes_unflushed;   /* the next one is to name whole stripes that were written out */
    uint64_t gap_until;       /* the log lacks some changes, and is no use until this generation is durable */
    ARRAY(uint64_t) left_out; /* inodes with frozen blocks that the log does not have */
    bool freeze_is_waiting;
    struct condition finished;
};

struct write_out {
    struct list whole_stripes; /* of struct dirty, oldest first */
    uint64_t waiting_bytes, flying_bytes;
    unsigned batches_in_flight;
    bool paused, urgent;
};

enum { READ_STREAMS = 32, STRIPE_VERSIONS = 1024, WORKERS = 4 };

struct read_ahead {
    struct tree stripes; /* of struct cached */
    struct list oldest_first, jobs;
    uint64_t memory_bytes;
    struct read_stream {
        uint64_t ino, next_block, run_blocks, ahead_block, last_use;
    } streams[READ_STREAMS];
    uint64_t uses;
    uint64_t small_last_ino, small_ahead_ino, small_run;
    struct condition loaded;
};

struct upkeep {
    bool taken;
    unsigned waiters;
    bool checkpoint_wanted, in_checkpoint, jobs_changed;
    bool trims_due, reshapes_due, room_wanted;
    bool room_was_made;
    unsigned hurry; /* callers are waiting for conversions */
    bool conversions_stuck;
    bool scrub_began, resync_began, reshape_began; /* in this mount */
    bool membership_taken;
    struct recheck {
        uint64_t ino, chunk; /* where the reading of the damaged files has got to */
        bool found_loss;     /* in that file */
    } recheck;
    bool scrub_lost_metadata;
    member_set scrub_missed; /* members that the scrub could not read */
    uint64_t resync_losses;  /* blocks that a resync could not rebuild, since the mount */
    member_set leaving;      /* as the present pass of reshaping found it */
    uint64_t restorations;   /* of the pool's, those that reshaping has been started for */
    uint64_t reshape_rounds, policy_changes, policy_changes_stored;
    unsigned reshape_stalls;
    uint64_t leaving_blocks; /* what the drives that are leaving held when this pass began */
    int reshape_result;      /* why some file could not be given its policy */
    int drain_result;        /* why the drives that were leaving had to stay */
    uint64_t gated_ino;      /* being restriped: writers wait */
    uint64_t dirty_since_ns; /* 0 if nothing has changed since the last checkpoint began */
    uint64_t mounted_ns, last_user_io_ns, next_job_ns, last_conversion_ns;
    struct condition wake;
};

struct fs {
    struct fs_options options;
    struct pool *pool;
    bool writable;

    struct mutex lock;
    struct condition changed;
    int failure; /* once set, nothing more is written */
    bool stopping, interrupted, workers_dismissed;

    struct store store;
    struct runs runs;
    struct run *images; /* this and `runs` belong to the upkeep */
    bool holds_images;
    struct summary summary; /* as in the durable root */
    uint64_t epoch;
    uint64_t generation;          /* the active one */
    uint64_t finished_generation; /* durable, applied and freed */
    uint64_t next_ino, metadata_blobs;
    struct job_state jobs;
    struct overwrites overwrites;
    struct costs costs[MEDIA_KINDS];

    struct generation active, frozen;
    atomic_ullong placed_bytes; /* of theirs, being written to room that is taken already; grows without the lock */
    struct tree files;          /* of struct file: those with changes in the active generation */
    struct list unlogged;       /* of struct file */
    struct tree references;     /* of struct reference_group */
    uint64_t versions[STRIPE_VERSIONS];
    unsigned pins[2], pin_side;

    struct commits commits;
    struct write_out write_out;
    struct read_ahead ahead;
    struct upkeep upkeep;
    struct learner *learner; /* NULL until the threads start */

    struct condition work, watch;
    struct thread *keeper, *watcher, *workers[WORKERS];
    uint64_t damage_events, scrub_events, last_damaged_ino;
};

enum operation { OP_READ, OP_CHANGE /* allowed on a full pool */, OP_GROW };

/* Takes the lock, whatever it returns, and waits until the operation may go ahead. */
int op_begin(struct fs *fs, enum operation kind);
/* The same wait, between the steps of a long operation. May drop the lock. */
int op_continue(struct fs *fs, enum operation kind);
/* Drops the lock, and returns the operation's result. */
int op_end(struct fs *fs, int result);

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
/* Drops the lock until all changes so far have been through a checkpoint. Not for whoever has the upkeep. */
int wait_for_checkpoint(struct fs *fs);
void request_checkpoint(struct fs *fs);

/* Taking may drop the lock, and fails only if the thread gives up waiting for drives. */
int upkeep_take(struct fs *fs);
void upkeep_give(struct fs *fs);
int membership_take(struct fs *fs);
void membership_give(struct fs *fs);

unsigned pin_take(struct fs *fs);
void pin_give(struct fs *fs, unsigned pin);
/* Drops the lock until the pins taken so far are given back. Needs the upkeep. */
void pins_drain(struct fs *fs);

struct timespec time_now(void);
/* The stripe width that suits the pool's drives. */
unsigned default_width(struct pool *pool);
unsigned default_width_on(member_set members);
