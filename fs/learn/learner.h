/*
 * Private to fs/learn/: the loop from requests to a better layout.
 *
 *   monitor    each request leaves a sample in a ring, or is counted as dropped
 *   learner    a thread that feeds them to the synopsis and the history, and from time to time plans
 *   migration  a job of the keeper's, which carries out the plan in steps
 *   prefetch   each read fetches its companions, which the learner mines from the history
 *
 * The filesystem's lock guards `struct learner`, but for `knowledge`, which has a lock of its own that is taken first.
 * No request ever takes that one, and nothing here is needed for safety: after any failure there is less learning.
 */
#pragma once

#include "fs/learn/learn.h"
#include "fs/stripes/operation.h"
#include "fs/txg/core.h"
#include "policy/companions.h"
#include "policy/prefetch.h"

struct sample_ring {
    struct sample *samples;
    size_t capacity; /* a power of two */
    uint64_t taken, added;
    uint64_t dropped;
};

enum saved_kind { SAVED_SYNOPSIS, SAVED_COMPANIONS, SAVED_KINDS };

struct knowledge {
    struct mutex lock;
    struct miner *synopsis; /* NULL until there is something to put in it */
    struct sample_ring history;
    uint64_t unplanned_reads, unmined_reads;
    double recent_latency_ns, usual_latency_ns; /* of reads that are not in a sequence */
    uint64_t latency_samples;
    uint64_t planned_at_ns, planning_took_ns, next_mining_ns, next_save_ns;
    bool unsaved;
    uint64_t saved_digests[SAVED_KINDS];
};

struct migration {
    struct planned_moves moves;
    size_t next;
    size_t next_unsettled; /* the moves from here to `next` have yet to take their slots */
    bool asked_for;        /* a user waits for it */
    uint64_t next_step_ns;
    int result;
};

struct prefetcher {
    struct companions *companions; /* or NULL; replaced only with both locks, so either is enough to read it */
    struct prefetch_governor governor;
    struct pass pass;
    double read_latency_ns;
};

struct learner {
    struct thread *thread;
    struct condition wake;
    bool asleep; /* until the next sample */
    struct sample_ring waiting;
    struct recording {
        struct sample_ring ring; /* with no samples unless someone is recording */
        uint64_t ticket, expires_ns;
    } recording;
    struct migration migration;
    struct prefetcher prefetcher;
    struct knowledge knowledge;
};

static inline struct sample *ring_at(const struct sample_ring *ring, uint64_t position)
{
    return &ring->samples[position & (ring->capacity - 1)];
}

/* monitor.c. The first two need the filesystem's lock. */
size_t ring_take(struct sample_ring *ring, struct sample *samples, size_t most);
void recording_expire(struct recording *recording);
void samples_sort(struct sample *samples, size_t count);
/* Gives the miner the sample's chunks, in extents of at most `longest`. */
int observe_sample(struct miner *miner, const struct sample *sample, unsigned longest);
/* The same, but a stream counts as the aligned MiBs that it completes, however it was cut into requests. */
int observe_for_planning(struct miner *miner, const struct sample *sample);

/* The rest need the knowledge's lock and not the filesystem's, unless they say otherwise. */

/* learner.c */
struct miner_options mount_miner_options(const struct fs *fs);
int synopsis_ready(struct fs *fs);
/* Takes in all the samples that are waiting. */
int catch_up(struct fs *fs);
/* Leaves `*miner` with a graph. Pass it to done_mining, even after a failure. */
int mine(struct fs *fs, const struct miner_kind *kind, struct miner **miner);
void done_mining(struct fs *fs, struct miner *miner);

/* activity.c */
int strongest_correlations(struct fs *fs, const struct graph *graph, struct correlations *correlations);

/* plan.c */
int plan_from_graph(struct fs *fs, const struct graph *graph, struct layout_plan *plan);

/* migrate.c. Both need the filesystem's lock alone. */
bool migration_may_start(struct fs *fs);
/* Takes over the moves. */
void migration_start(struct fs *fs, struct planned_moves *moves, bool asked_for);

/* prefetch.c */
struct prefetcher new_prefetcher(void); /* pure */
bool prefetch_is_useful(struct fs *fs);
int prefetch_mine(struct fs *fs);
int prefetch_adopt(struct fs *fs, const struct graph *learned);
void prefetch_forget(struct companions *companions);

/* saved.c */
void knowledge_load(struct fs *fs);
void knowledge_save(struct fs *fs);
