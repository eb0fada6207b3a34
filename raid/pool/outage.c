#include "raid/pool/outage.h"

#include "raid/pool/batch.h"
#include "raid/pool/lookout.h"

#define ASK_EVERY_NS (100 * NS_PER_MS)
#define UNREADABLE_FOR_NS (2 * NS_PER_S)
#define A_MOMENT_NS (10 * NS_PER_S)
#define INTERRUPTS_AFTER_NS (3 * NS_PER_S)
#define LAST_CHANCE_NS (3 * NS_PER_S)

enum { MOST_TRIES_AFTER_UPSETS = 8 };

static int patience_locked(const struct pool *pool)
{
    const struct patience *patience = thread_patience();
    if (!pool->suspended && pool->awaiters == 0)
        return 0;
    /* Few programs expect EINTR from a disk, so a timer's signal should not fail them in a short outage. */
    if (patience->is_interrupted && monotonic_ns() - pool->failed_ns >= INTERRUPTS_AFTER_NS &&
        patience->is_interrupted(patience->argument))
        return -EINTR;
    if (!pool->suspended || (patience->length == PATIENCE_ENDLESS && pool->is_attended))
        return 0;
    return patience->length == PATIENCE_NONE || monotonic_ns() >= pool->gives_up_ns ? -EOUTAGE : 0;
}

int pool_patience(struct pool *pool)
{
    mutex_lock(&pool->lock);
    int result = patience_locked(pool);
    mutex_unlock(&pool->lock);
    return result;
}

int pool_pause_locked(struct pool *pool)
{
    int result = patience_locked(pool);
    if (result != 0)
        return result;
    if (pool->suspended || pool->awaiters > 0)
        (void)lookout_start(pool); /* if not now, then at the next pause */
    condition_wait(&pool->changed, &pool->lock, monotonic_ns() + ASK_EVERY_NS);
    return 0;
}

int pool_await_locked(struct pool *pool)
{
    int result = 0;
    while (result == 0 && pool->suspended && !pool->halted)
        result = pool_pause_locked(pool);
    return pool->halted ? -EOUTAGE : result;
}

int pool_await(struct pool *pool)
{
    mutex_lock(&pool->lock);
    int result = pool_await_locked(pool);
    mutex_unlock(&pool->lock);
    return result;
}

bool pool_attend(struct pool *pool)
{
    mutex_lock(&pool->lock);
    bool attended = pool->is_attended = lookout_start(pool);
    mutex_unlock(&pool->lock);
    return attended;
}

void pool_stop_attending(struct pool *pool)
{
    mutex_lock(&pool->lock);
    /* The drives may have been put back just before the unmount. */
    if (pool->is_attended)
        pool->gives_up_ns = MAX(pool->gives_up_ns, monotonic_ns() + LAST_CHANCE_NS);
    pool->is_attended = false;
    lookout_alert(pool);
    mutex_unlock(&pool->lock);
}

/* The lookout may have been busy, or have held the drive off. So it is not the clock alone that ends the wait. */
static bool is_expected_back(const struct pool *pool, uint64_t wanted_since_ns, unsigned member)
{
    const struct absence *absence = &pool->members[member].absence;
    bool is_held_off = monotonic_ns() < absence->held_until_ns;
    return absence->since_ns && (absence->sought_ns < absence->since_ns + pool->patience_ns ||
                                 (is_held_off && absence->sought_ns < wanted_since_ns));
}

bool pool_has_just_lost_a_drive(struct pool *pool)
{
    mutex_lock(&pool->lock);
    struct health health = pool_health_locked(pool);
    bool just_lost = health.suspended;
    for_each_member (member, health.members & ~answering_members(health)) {
        uint64_t since_ns = pool->members[member].absence.since_ns;
        just_lost |= since_ns && monotonic_ns() - since_ns < MIN(pool->patience_ns, A_MOMENT_NS);
    }
    mutex_unlock(&pool->lock);
    return just_lost;
}

struct inquiry inquiry_begin(struct pool *pool)
{
    return (struct inquiry){.upsets = pool->upsets};
}

void inquiry_note(struct inquiry *inquiry, unsigned member, int result)
{
    if (result != 0)
        *(result == -ESILENT ? &inquiry->silent : &inquiry->unreadable) |= MEMBER_BIT(member);
}

static int await_one_pause(struct pool *pool)
{
    if (thread_patience()->length == PATIENCE_NONE)
        return -EOUTAGE;
    if (pool->awaiters++ == 0)
        lookout_alert(pool);
    int result = pool_pause_locked(pool);
    pool->awaiters--;
    return result;
}

/* Returns 1 once one of them answers, and 0 if none is expected to. */
static int await_members(struct pool *pool, const struct inquiry *inquiry)
{
    for (int result = 0;; result = await_one_pause(pool)) {
        struct health health = pool_health_locked(pool);
        if (result != 0 || inquiry->silent & answering_members(health))
            return result ? result : 1;
        bool is_expected = inquiry->silent && health.suspended;
        for_each_member (member, inquiry->silent & health.members)
            is_expected |= is_expected_back(pool, inquiry->pursued_since_ns, (unsigned)member);
        if (!is_expected)
            return 0;
    }
}

void note_spares_locked(struct pool *pool, member_set members, unsigned spares)
{
    /* After the complete generation, one may still have patches, the next be on its way, and a third be open. */
    enum { GENERATIONS_UNDER_WAY = 3 };
    for_each_member (member, spares < FULL_SPARES ? members : 0)
        pool->members[member].frail_until[spares] = pool->root.complete_generation + GENERATIONS_UNDER_WAY;
}

bool backlogs_are_needed(const struct pool *pool)
{
    struct health health = pool_health_locked(pool);
    unsigned out = count_bits((health.members & ~health.whole) | health.away);
    for_each_member (member, health.away) {
        const struct member *seat = &pool->members[member];
        for (unsigned spares = 0; spares < MIN(out, FULL_SPARES); spares++)
            if (seat->frail_until[spares] >= seat->absence.first_missed && is_expected_back(pool, 0, (unsigned)member))
                return true;
    }
    return false;
}

int await_needed_backlogs(struct pool *pool)
{
    int result = 0;
    while (result == 0 && backlogs_are_needed(pool))
        result = await_one_pause(pool);
    return result;
}

static int let_errors_pass(struct pool *pool)
{
    int result = 0;
    for (uint64_t until_ns = monotonic_ns() + UNREADABLE_FOR_NS; result == 0 && monotonic_ns() < until_ns;)
        result = await_one_pause(pool);
    return result ? result : 1;
}

/* A drive that was reset gives old bytes in good faith, until its backlog has been written again. */
static bool a_cache_may_be_lost(const struct pool *pool)
{
    for_each_member (member, answering_members(pool_health_locked(pool)))
        if (pool->members[member].backlog.count > 0 && pool->members[member].drive->stumbled)
            return true;
    return pool->is_rewriting;
}

static int pursue_locked(struct pool *pool, struct inquiry *inquiry)
{
    inquiry->pursued_since_ns = inquiry->pursued_since_ns ? inquiry->pursued_since_ns : monotonic_ns();
    /* A bad sector makes its drive stumble at each try, so in a busy pool there would be no end of rewrites. */
    if (inquiry->upsets != pool->upsets && inquiry->tries_after_upsets++ < MOST_TRIES_AFTER_UPSETS)
        return 1;
    int result = await_members(pool, inquiry);
    if (result != 0 || !inquiry->unreadable) {
        inquiry->tries_of_unreadable = 0;
        return result;
    }
    /* The first try may have gone around sore spots. A pool that is only read records no outcome. */
    if (++inquiry->tries_of_unreadable == 1 || !pool->writable)
        return inquiry->tries_of_unreadable == 1;
    /* Bad sectors side by side on two drives are rarer than an outage in which a cache still gives their labels. */
    bool is_unlikely =
        count_bits(inquiry->unreadable) > 1 && monotonic_ns() - inquiry->pursued_since_ns < pool->patience_ns;
    if (inquiry->tries_of_unreadable == 2 || is_unlikely)
        return let_errors_pass(pool);
    /* The try after the pause may have met another error, too brief to fail the reading of the labels as well. */
    return inquiry->tries_of_unreadable == 3;
}

int inquiry_pursue(struct pool *pool, struct inquiry *inquiry)
{
    mutex_lock(&pool->lock);
    bool must_flush = !inquiry->has_flushed && a_cache_may_be_lost(pool);
    int result = must_flush ? 1 : pursue_locked(pool, inquiry);
    mutex_unlock(&pool->lock);
    if (must_flush && (result = pool_flush(pool)) == 0)
        result = 1;
    inquiry->has_flushed |= must_flush;
    inquiry->upsets = pool->upsets;
    inquiry->silent = inquiry->unreadable = 0;
    return result;
}
