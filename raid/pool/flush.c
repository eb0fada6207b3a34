/* Flushing, which is what lets a member's backlog go. A drive that has stumbled gets its backlog again first. */
#include "raid/pool/batch.h"
#include "raid/pool/health.h"
#include "raid/pool/outage.h"

enum { MOST_REWRITES = 3 };

/* Needs the pool's lock and drops it, as all of these do. Returns the members whose flush cannot be believed. */
static member_set flush_once(struct pool *pool, member_set members)
{
    struct transfer flushes[MAX_MEMBERS];
    uint64_t marks[MAX_MEMBERS], start_ns = monotonic_ns();
    size_t count = 0;
    for_each_member (member, members) {
        struct member *seat = &pool->members[member];
        flushes[count++] = (struct transfer){.drive = seat->drive, .op = TRANSFER_FLUSH};
        marks[member] = backlog_mark(&seat->backlog);
        seat->busy++;
        pace_begin_writes(&seat->pace);
    }
    mutex_unlock(&pool->lock);
    drives_transfer(flushes, count, pool->timeout_ms);
    mutex_lock(&pool->lock);
    member_set failed = 0, timed_out = 0;
    const struct transfer *flush = flushes;
    for_each_member (member, members) {
        pool->members[member].busy--;
        pace_end_writes(&pool->members[member].pace, monotonic_ns());
        if (flush->result == 0)
            traffic_add(&pool->members[member].traffic, flush, start_ns);
        pool->root.records[member].errors[ERROR_WRITE] += flush->result != 0;
        failed |= (member_set)(flush->result != 0) << member;
        timed_out |= (member_set)(flush++->result == -ETIMEDOUT) << member;
    }
    pool->has_news |= failed != 0;
    members_fail(pool, failed & ~timed_out, FAULT_WRITE);
    members_fail(pool, timed_out, FAULT_TIMEOUT);
    /* One that has stumbled may be about to fail, in a reset that took the others' caches too. */
    member_set answering = answering_members(pool_health_locked(pool));
    for_each_member (member, answering)
        if (pool->members[member].drive->stumbled)
            return members & answering;
    for_each_member (member, members & answering)
        backlog_release(&pool->members[member].backlog, marks[member]);
    return 0;
}

/* -EAGAIN if the drive has stumbled again meanwhile. */
static int rewrite_once(struct pool *pool, unsigned member)
{
    struct member *seat = &pool->members[member];
    struct drive *drive = seat->drive;
    struct backlog copy;
    if (backlog_copy(&seat->backlog, &copy) != 0)
        return -ENOMEM;
    drive->stumbled = false;
    seat->busy++;
    mutex_unlock(&pool->lock);
    int result = backlog_write(&copy, drive, pool->timeout_ms);
    mutex_lock(&pool->lock);
    seat->busy--;
    result = result == 0 && drive->stumbled && copy.count > 0 ? -EAGAIN : result;
    if (result == 0 && member_answers(pool, member))
        backlog_release(&seat->backlog, backlog_mark(&copy));
    else
        drive->stumbled = true;
    pool->upsets += copy.count > 0;
    backlog_destroy(&copy);
    return result;
}

static int rewrite(struct pool *pool, unsigned member)
{
    int result = -EAGAIN;
    for (unsigned tries = 0; result == -EAGAIN && tries < MOST_REWRITES && member_answers(pool, member); tries++)
        result = rewrite_once(pool, member);
    if (result == 0 || result == -ENOMEM)
        return result;
    pool->has_news = true;
    members_fail(pool, MEMBER_BIT(member), FAULT_WRITE);
    return 0;
}

static int rewrite_backlogs(struct pool *pool, member_set members)
{
    int result = 0;
    pool->is_rewriting = true;
    while (pool->writers > 0)
        condition_wait(&pool->changed, &pool->lock, FOREVER);
    for_each_member (member, members)
        result = result ? result : rewrite(pool, (unsigned)member);
    pool->is_rewriting = false;
    condition_wake_all(&pool->changed);
    return result;
}

int members_flush(struct pool *pool, member_set members)
{
    /* Of two flushes that overlap on a file, the kernel reports a failure to one alone. */
    thread_will_wait();
    mutex_lock(&pool->flush_lock);
    mutex_lock(&pool->lock);
    member_set doubtful = flush_once(pool, members & answering_members(pool_health_locked(pool)));
    int result = doubtful ? rewrite_backlogs(pool, doubtful) : 0;
    mutex_unlock(&pool->flush_lock);
    result = result ? result : pool_await_locked(pool);
    mutex_unlock(&pool->lock);
    return result;
}

int pool_flush(struct pool *pool)
{
    return members_flush(pool, UINT64_MAX);
}
