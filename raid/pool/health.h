/*
 * How members fail and return. For raid/ itself: everything here needs the pool's lock.
 *
 *              fails                     a root has recorded that
 *   working ----------> away ----------------------------------------> failed
 *      ^                 |                                               |
 *      +-----------------+ answers again, and takes its backlog          | answers again
 *      ^                                                                 v
 *      +------------------------ has caught up ---------------------- resyncing
 *
 * An away member is asked for nothing, and what is written to it goes into its backlog. Its record shows it as failed,
 * and pool_record_faults must store that on the others before any write that it missed is acknowledged.
 *
 * When more than two members are not whole, the pool is suspended instead. The away members' records then show them as
 * they were before, and no root is begun, so nothing is recorded against any of them. Since a root never has more than
 * two members out, the return of those that are away always ends the suspension.
 */
#pragma once

#include "raid/pool/pool.h"

/* Sends a working member away. Several that failed together should be sent in one call. */
void members_fail(struct pool *pool, member_set members, enum fault fault);
/* Makes a member failed, so that only a resync can bring it back. */
void member_give_up(struct pool *pool, unsigned member, enum fault fault);
/* So that the root which records a replacement's failure also keeps the drive that it was to replace. */
void give_up_on_replacements(struct pool *pool);
/* An away member has stored its whole backlog. */
void member_restore(struct pool *pool, unsigned member);
/* A member that had failed has a drive again. */
void member_note_return(struct pool *pool, unsigned member);
/* Suspends or resumes the pool as need be. To be called after any other change of a member's state. */
void health_review(struct pool *pool);
/* Counts a read for or against a member's being slow, which has no bearing on its state. */
void member_judge_pace(struct pool *pool, unsigned member, const struct timed_read *read);

static inline bool member_answers(const struct pool *pool, unsigned member)
{
    const struct member *seat = &pool->members[member];
    return seat->drive && !seat->absence.is_away && pool->root.records[member].state != MEMBER_FAILED;
}
