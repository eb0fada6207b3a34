#include "raid/pool/outage.h"

#include "raid/pool/batch.h"
#include "raid/pool/lookout.h"

#define ASK_EVERY_NS (100 * NS_PER_MS)
#define UNREADABLE_FOR_NS (2 * NS_PER_S)
#define A_MOMENT_NS (10 * NS_PER_S)
#define LAST_CHANCE_NS (3 * NS_PER_S)

enum { MOST_TRIES_AFTER_REWRITES = 8 };

static int patience_locked(const struct pool *pool)
{
    const struct patience *patience = thread_patience();
    if (!pool->suspended && pool->awaiters == 0)
        return 0;
    if (patience->is_interrupted && patience->is_interrupted(patience->argument))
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

/* The time for which a drive is held off is not its own doing. */
static member_set expected_back(const struct pool *pool, struct health health)
{
    member_set expected = health.suspended ? health.away : 0;
    for_each_member (member, health.members & ~answering_members(health)) {
        const struct absence *absence = &pool->members[member].absence;
        if (absence->since_ns && monotonic_ns() < MAX(absence->since_ns, absence->held_until_ns) + pool->patience_ns)
            expected |= MEMBER_BIT(member);
    }
    return expected;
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
    return (struct inquiry){.make_goods = pool->make_goods};
}

void inquiry_note(struct inquiry *inquiry, unsigned member, int result)
{
    if (result != 0)
        *(result == -ENODEV ? &inquiry->silent : &inquiry->unreadable) |= MEMBER_BIT(member);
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
static int await_members(struct pool *pool, member_set silent)
{
    for (int result = 0;; result = await_one_pause(pool)) {
        struct health health = pool_health_locked(pool);
        if (result != 0 || silent & answering_members(health))
            return result ? result : 1;
        if (!(silent & expected_back(pool, health)) && !(silent && health.suspended))
            return 0;
    }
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
    /* A bad sector makes its drive stumble at each try, so in a busy pool there would be no end of rewrites. */
    if (inquiry->make_goods != pool->make_goods && inquiry->tries_after_rewrites++ < MOST_TRIES_AFTER_REWRITES)
        return 1;
    int result = await_members(pool, inquiry->silent);
    if (result != 0 || !inquiry->unreadable) {
        inquiry->tries_of_unreadable = 0;
        return result;
    }
    /* The first try may have gone around sore spots. A pool that is only read records no outcome. */
    unsigned tries = ++inquiry->tries_of_unreadable;
    return tries == 1 ? 1 : tries == 2 && pool->writable ? let_errors_pass(pool) : 0;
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
    inquiry->make_goods = pool->make_goods;
    inquiry->silent = inquiry->unreadable = 0;
    return result;
}
