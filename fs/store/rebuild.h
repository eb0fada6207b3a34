/*
 * Making a new index from the runs, at once or on a thread of its own. store.h says how the store gets on meanwhile.
 *
 * The store owns the struct, and the filesystem's lock guards it. The thread works on a copy of the list of runs and of
 * the stamp, and takes that lock only to hand the index over.
 */
#pragma once

#include "fs/store/index.h"
#include "fs/store/runs.h"

struct store;

struct rebuild {
    bool is_allowed;  /* in the background */
    unsigned rest_ms; /* after each item */
    struct thread *thread;
    bool is_running;
    atomic_bool is_cancelled;
    struct condition changed;
    int result; /* of the last one */
    unsigned failures;
    uint64_t not_before_ns;

    /* The thread's own, while it runs. */
    struct run_list runs;
    struct index_stamp stamp;
    struct index *discarded;
};

/* Replaces the index before it returns. Not while one is being built in the background. */
int rebuild_now(struct store *store);

/* Starts the thread, unless there is a sound index or this is a bad moment. It is cheap, and is asked again and again.
 */
void rebuild_if_due(struct store *store);
/* Drops the lock until the thread has ended or the time has come. Returns its failure, if it has had one. */
int rebuild_await(struct store *store, uint64_t deadline_ns);
/* Abandons what is unfinished, and lets no other start. Takes the lock itself. */
void rebuild_stop(struct store *store);
