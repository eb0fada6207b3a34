/* Taking back a member that answers again: by its backlog if that is still kept, and otherwise by a resync. */
#include "raid/pool/health.h"
#include "raid/pool/membership.h"
#include "raid/pool/outage.h"
#include "raid/pool/room.h"
#include "raid/pool/seat.h"

enum { MOST_ROUNDS = 8 };

/* These three need the pool's lock. This one drops it. */
static int write_backlog(struct pool *pool, unsigned member, struct drive *drive)
{
    struct member *seat = &pool->members[member];
    struct backlog copy;
    if (backlog_copy(&seat->backlog, &copy) != 0)
        return -ENOMEM;
    uint64_t used_blocks =
        LOG_START_BLOCK + pool->root.records[member].log_blocks + seat->space.end_of_use * CHUNK_BLOCKS;
    mutex_unlock(&pool->lock);
    int result = copy.count > 0 ? drive_back(drive, 0, used_blocks, pool->timeout_ms) : 0;
    result = result ? result : backlog_write(&copy, drive, pool->timeout_ms);
    mutex_lock(&pool->lock);
    if (result == 0 && seat->drive == drive)
        backlog_release(&seat->backlog, backlog_mark(&copy));
    backlog_destroy(&copy);
    return result;
}

/* Writes go on joining the backlog meanwhile, and a root may give the member up. */
static int restore(struct pool *pool, unsigned member, struct probe *probe)
{
    struct member *seat = &pool->members[member];
    struct drive *drive = seat->drive = probe->drive;
    struct member_record *record = &pool->root.records[member];
    probe->drive = NULL;
    drive->size_bytes = record->size_bytes;
    snprintf(record->name, sizeof record->name, "%s", drive->name);
    int result = 0;
    seat->busy++;
    for (unsigned round = 0; result == 0 && seat->absence.is_away && seat->backlog.count > 0; round++)
        result = round < MOST_ROUNDS ? write_backlog(pool, member, drive) : -EAGAIN;
    seat->busy--;
    if (result != 0 || !seat->absence.is_away)
        return -EAGAIN;
    /* Stripes that were placed without it may be narrower than they need be. */
    pool->restorations += seat->absence.was_passed_by;
    seat->space.backed_slots = 0;
    member_restore(pool, member);
    back_used_space_locked(pool, member);
    return 0;
}

/* A drive may come back older or shorter than it left. A resync also rewrites sore spots, if nobody has to wait. */
static bool backlog_will_do(const struct pool *pool, unsigned member, const struct probe *probe)
{
    const struct member *seat = &pool->members[member];
    uint64_t size_bytes = pool->root.records[member].size_bytes;
    if (probe->label->root.version.sequence < seat->absence.settled_sequence ||
        !drive_reaches(probe->drive, label_block(size_bytes, 2)))
        return false;
    return seat->sore.count == 0 || pool->suspended || pool->awaiters > 0 || !pool->is_attended ||
           backlogs_are_needed(pool);
}

/* The position of the member that was probed, -ENODEV if it is none, or -EAGAIN if it is not wanted now. */
static int find_seat(struct pool *pool, const struct label *label, member_set wanted)
{
    int member = member_with_uuid(&pool->root, label->drive_uuid);
    if (member < 0 || !root_descends_from(&pool->root, &label->root) ||
        compare_versions(label->root.version, pool->root.version) > 0)
        return -ENODEV;
    const struct member *seat = &pool->members[member];
    return wanted & MEMBER_BIT(member) && !seat->drive ? member
           : member_answers(pool, (unsigned)member)    ? -ENODEV
                                                       : -EAGAIN;
}

static int take_back_by_resync(struct pool *pool, struct probe *probe, member_set wanted)
{
    if (root_turn_take(pool) != 0)
        return -EAGAIN;
    mutex_lock(&pool->lock);
    int member = pool->active ? find_seat(pool, probe->label, wanted) : -EAGAIN;
    int result = member < 0 ? member : member_attach(pool, (unsigned)member, probe, true);
    if (result == 0) {
        log_event(LOG_NOTICE, "drive %s is back, and is catching up", pool->root.records[member].name);
        member_note_return(pool, (unsigned)member);
        back_used_space_locked(pool, (unsigned)member);
        health_review(pool);
    } else if (result == -ENOSPC) {
        pool->root.records[member].fault = FAULT_SHRUNK;
    }
    mutex_unlock(&pool->lock);
    pool_fit_frames(pool);
    root_turn_give(pool);
    return result == -ENOSPC ? -ENODEV : result;
}

static int check_unclaimed(struct pool *pool, struct probe *probe, member_set wanted)
{
    int claimed = probe_is_claimed(probe, pool->timeout_ms);
    if (claimed <= 0)
        return claimed;
    mutex_lock(&pool->lock);
    int member = find_seat(pool, probe->label, wanted);
    if (member >= 0)
        member_give_up(pool, (unsigned)member, FAULT_FOREIGN);
    mutex_unlock(&pool->lock);
    return -ENODEV;
}

int member_take_back(struct pool *pool, struct probe *probe, member_set wanted)
{
    struct error ignored; /* it is tried again later */
    if (!probe->label)
        return probe->unreadable ? -EAGAIN : -ENODEV;
    mutex_lock(&pool->lock);
    int result, member = find_seat(pool, probe->label, wanted);
    mutex_unlock(&pool->lock);
    if (member < 0)
        return member;
    if (pool->locks_drives && drive_lock(probe->drive, &ignored) != 0)
        return -EAGAIN;
    if ((result = check_unclaimed(pool, probe, wanted)) != 0)
        return result;
    mutex_lock(&pool->lock);
    member = find_seat(pool, probe->label, wanted);
    bool is_away = member >= 0 && pool->members[member].absence.is_away;
    bool restores = is_away && backlog_will_do(pool, (unsigned)member, probe);
    if (restores)
        result = restore(pool, (unsigned)member, probe);
    else if (is_away)
        member_give_up(pool, (unsigned)member, FAULT_NONE);
    mutex_unlock(&pool->lock);
    return restores ? result : take_back_by_resync(pool, probe, wanted);
}
