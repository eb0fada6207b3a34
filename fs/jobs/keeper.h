/*
 * The keeper, which is the one scheduler of background jobs. It does a step of one job at a time and has the turn
 * meanwhile, so a job need not fear that a stripe is freed or patched under it.
 *
 * The filesystem's lock guards all of this, and the functions need it unless they say otherwise.
 */
#pragma once

#include "fs/admin.h"
#include "fs/jobs/route.h"
#include "fs/meta/meta.h"

/* A job that must go on after a remount keeps its place in `fs->jobs`, or in the store. */
struct job {
    /* Needs the turn, and may drop the lock. Returns 1 if there was something to do, 0 if not, or an error. */
    int (*step)(struct fs *fs);
    enum job_urgency {
        JOB_BLOCKS_USERS, /* it never rests, and goes before all others */
        JOB_SYNC_AWAITS,  /* while somebody is in fs_sync, it goes before the rest */
        JOB_RESTS,        /* between its steps, while users are busy, as the kind above does too */
    } urgency;
    /* For a job that users can see and pause. Returns false if it is not under way, and otherwise fills in the status.
     */
    bool (*describe)(struct fs *fs, struct job_status *status);
    /* Needs the turn, and may drop the lock. NULL if the job has to be done. */
    int (*cancel)(struct fs *fs);
};

struct keeper {
    const struct job *jobs; /* the first that has something to do gets the step */
    size_t job_count;
    struct thread *thread;
    unsigned hurry; /* callers in fs_sync */
    bool paused[MAX_JOBS];
    bool membership_taken;
    uint64_t mounted_ns, next_job_ns;
    uint64_t requests_seen; /* of the users', when the last step ended */

    struct thread *watcher;
    struct condition watch;

    /* Scrub and resync. */
    bool scrub_began, resync_began; /* in this mount */
    bool has_resynced;              /* the present step was one of a resync */
    bool scrub_lost_metadata;
    member_set scrub_missed; /* members that the scrub could not read */
    uint64_t short_steps_until_ns;
    uint64_t scrub_events, scrubs_cancelled;
    struct route route;     /* of the resync */
    uint64_t resync_losses; /* blocks that a resync could not rebuild, since the mount */

    /* Reshaping. */
    member_set leaving;    /* as the present pass found it */
    uint64_t restorations; /* of the pool's, those that a pass has been started for */
    uint64_t reshape_rounds, policy_changes_stored;
    uint64_t leaving_blocks; /* what the drives that are leaving held when this pass began */
    unsigned reshape_stalls;
    int reshape_result; /* why some file could not be given its policy */
    int drain_result;   /* why the drives that were leaving had to stay */
    bool reshape_began; /* in this mount */

    /* Conversions. */
    bool conversions_stuck;
    uint64_t last_conversion_ns;
};

/* Makes `fs->keeper`, which borrows the jobs. For one thread, as is its end. */
int keeper_create(struct fs *fs, const struct job *jobs, size_t count);
void keeper_destroy(struct fs *fs);
/* These two are for the watcher too, and take the lock themselves. Stopping needs `fs->stopping`. */
bool keeper_start(struct fs *fs);
void keeper_stop(struct fs *fs);

/* The right to change the pool's drives. It is taken after the turn, and fails as that does. */
int membership_take(struct fs *fs);
void membership_give(struct fs *fs);

/* Whether a job should take small steps, and rest between them. */
bool users_are_busy(const struct fs *fs);
/* A job's state has changed, and is to reach the root soon. */
void note_progress(struct fs *fs);

/* Forgets the pause of a job that has ended meanwhile. */
bool job_is_paused(struct fs *fs, const struct job *job);
/* For a command that is about to wait for the job with this step. */
void job_resume(struct fs *fs, int (*step)(struct fs *fs));
/* For `describe`, of a job that walks through all files. */
bool describe_walk(const struct fs *fs, const struct walk *walk, const char *name, struct job_status *status);
/* Whether one of these members has joined as a replacement, and is not finished with yet. */
bool has_replacement(struct fs *fs, member_set among);

void watcher_main(void *fs);

/* Says why a user's long request cannot go on, if it cannot. */
int check_running(struct fs *fs, struct error *error);
/* Puts words to what fs_obstacle or a wait has returned. */
int explain_obstacle(int result, struct error *error);
