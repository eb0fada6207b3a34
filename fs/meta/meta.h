/*
 * What fs/meta keeps in memory, and how a user's operation leaves work for the background without knowing of jobs.
 *
 * The filesystem's lock guards it. These functions need that lock, and keep it.
 */
#pragma once

#include "fs/txg/core.h"

/* The work itself is listed in the store. These say that it is worth looking there. */
struct demand {
    bool truncations_due, reshapes_due;
    bool room_wanted, room_was_made;
    uint64_t policy_changes, last_user_io_ns, user_requests;
    struct condition wake; /* for the thread that does the jobs */
};

/* For a read, a write or a sync. Returns the time. */
static inline uint64_t note_user_request(struct demand *demand)
{
    demand->user_requests++;
    return demand->last_user_io_ns = monotonic_ns();
}

struct meta {
    struct tree references; /* of struct reference_group */
    uint64_t gated_ino;     /* being restriped: writers wait */
    struct demand demand;

    uint64_t damage_events, last_damaged_ino;
    struct recheck {
        uint64_t ino, chunk; /* where the reading of the damaged files has got to */
        bool found_loss;     /* in that file */
    } recheck;
};

void wake_keeper(struct fs *fs);
/* Has the file's stored data brought into line with its policy. */
void start_reshaping_file(struct fs *fs, uint64_t ino);
/* Whether the queue of conversions has a stripe that was last written before then. */
bool has_queued_before(struct fs *fs, uint64_t time_s);
