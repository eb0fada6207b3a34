/*
 * Waiting for drives, and the one rule that keeps a passing error from becoming a lasting loss:
 *
 *     "Cannot be read now" is not "was read, and is wrong".
 *
 * Whoever is about to call a block lost, or the log ended, must first hold an inquiry, and read again for as long as
 * that says so. Nobody else has to think of outages: a write waits until the pool can take it, and then succeeds.
 *
 * How long a thread waits is its patience (os.h). A wait that is given up ends in -EOUTAGE or -EINTR. What was being
 * written may then still be stored later. Everything here is safe from any thread.
 */
#pragma once

#include "raid/pool/pool.h"

/* What the reads for one purpose have met. */
struct inquiry {
    uint64_t upsets, pursued_since_ns;
    member_set silent;     /* were not asked, or gave no answer */
    member_set unreadable; /* answered, but not with these blocks */
    unsigned tries_of_unreadable, tries_after_upsets;
    bool has_flushed;
};

struct inquiry inquiry_begin(struct pool *pool);
/* The reads have got past the blocks that failed, so the next failure is a new matter. */
static inline void inquiry_move_on(struct inquiry *inquiry)
{
    inquiry->tries_of_unreadable = 0;
    inquiry->pursued_since_ns = 0;
}

/* Takes the result of a read in a batch. */
void inquiry_note(struct inquiry *inquiry, unsigned member, int result);

/*
 * For when the reads so far are not enough. Waits for whatever could change that. Returns 1 if they are to be made
 * again, in an insistent batch; 0 if the outcome is final; or the error of a wait that was given up.
 *
 * A silent member's absence is final only when the pool is not suspended, and it has been out for the pool's patience
 * or since before the mount. An unreadable block is final only when it is still so a few seconds later, or if several
 * drives have one, after the pool's patience.
 */
int inquiry_pursue(struct pool *pool, struct inquiry *inquiry);

/* For work that is better done with all drives, and can rest a few seconds to see whether one comes straight back. */
bool pool_has_just_lost_a_drive(struct pool *pool);

/* For a thread that waits for others who use the drives: 0 while it should go on waiting. */
int pool_patience(struct pool *pool);
/* Returns once the pool is not suspended. */
int pool_await(struct pool *pool);

/* Endless patience counts only between these two. Before and after, nobody could end the wait by unmounting. */
bool pool_attend(struct pool *pool);
void pool_stop_attending(struct pool *pool);

/* For raid/ itself, with the pool's lock. The first drops it until something has changed, or for a moment. */
int pool_pause_locked(struct pool *pool);
int pool_await_locked(struct pool *pool);
/*
 * A stripe with fewer spares than the pool may be whole only with what is in an away member's backlog. Nobody may give
 * such a member up while it is expected back. The first says whether there is one, and the second waits for it.
 */
bool backlogs_are_needed(const struct pool *pool);
int await_needed_backlogs(struct pool *pool);
/* To be called before a stripe with so many spares is written to these members. */
void note_spares_locked(struct pool *pool, member_set members, unsigned spares);
