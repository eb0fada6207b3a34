/* The thread that passes events on. That can take long, and holds up nobody. */
#include "fs/jobs/keeper.h"

#define LOOK_EVERY_NS (500 * NS_PER_MS)

struct seen {
    struct health health; /* in which members that are away count as failed */
    uint64_t damage_events, scrub_events;
    int failure;
    struct member_record records[MAX_MEMBERS];
};

static void note_records(struct pool *pool, struct seen *seen)
{
    mutex_lock(&pool->lock);
    memcpy(seen->records, pool->root.records, sizeof seen->records);
    mutex_unlock(&pool->lock);
}

static void tell_of_drives(struct fs *fs, const char *event, const struct seen *seen, member_set members)
{
    for_each_member (member, members)
        fs->options.notify(event, seen->records[member].name);
}

/* A new drive may have taken the place of the one that left. */
static member_set members_gone(const struct seen *before, const struct seen *now)
{
    member_set gone = before->health.members & ~now->health.members;
    for_each_member (member, before->health.members & now->health.members)
        if (memcmp(before->records[member].uuid, now->records[member].uuid, UUID_BYTES) != 0)
            gone |= MEMBER_BIT(member);
    return gone;
}

static void tell_of_events(struct fs *fs, struct seen *seen)
{
    struct seen before = *seen;
    mutex_lock(&fs->lock);
    seen->health = pool_health(fs->pool);
    seen->health.working &= ~seen->health.away;
    seen->health.whole &= ~seen->health.away;
    seen->damage_events = fs->meta->damage_events;
    seen->scrub_events = fs->keeper->scrub_events;
    seen->failure = fs->failure;
    struct job_state jobs = fs->jobs;
    mutex_unlock(&fs->lock);
    if (!fs->options.notify)
        return;
    note_records(fs->pool, seen);
    tell_of_drives(fs, "drive-failed", seen, seen->health.members & ~seen->health.working & before.health.working);
    tell_of_drives(fs, "rebuild-finished", seen, seen->health.whole & before.health.members & ~before.health.whole);
    tell_of_drives(fs, "drive-removed", &before, members_gone(&before, seen));
    if (seen->failure && !before.failure)
        fs->options.notify("pool-suspended", error_text(seen->failure));
    else if (!seen->failure && seen->health.suspended != before.health.suspended)
        fs->options.notify(seen->health.suspended ? "pool-suspended" : "pool-resumed",
                           seen->health.suspended ? error_text(-EOUTAGE) : "enough drives are back");
    if (seen->damage_events != before.damage_events)
        fs->options.notify("data-lost", "'adaptfs status' names the files");
    if (seen->scrub_events != before.scrub_events) {
        char detail[96];
        snprintf(detail, sizeof detail, "repaired=%llu lost=%llu", (unsigned long long)jobs.scrub_repaired_bytes,
                 (unsigned long long)jobs.scrub_lost_bytes);
        fs->options.notify("scrub-finished", detail);
    }
}

void watcher_main(void *argument)
{
    struct fs *fs = argument;
    /* Drives that were out before the mount are news too. */
    struct seen seen = {.health = pool_health(fs->pool)};
    seen.health.working = seen.health.members;
    note_records(fs->pool, &seen);
    for (bool stopping = false; !stopping;) {
        tell_of_events(fs, &seen);
        mutex_lock(&fs->lock);
        if (!fs->stopping)
            condition_wait(&fs->keeper->watch, &fs->lock, monotonic_ns() + LOOK_EVERY_NS);
        stopping = fs->stopping;
        mutex_unlock(&fs->lock);
    }
    tell_of_events(fs, &seen);
}
