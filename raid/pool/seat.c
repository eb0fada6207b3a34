#include "raid/pool/seat.h"

#include "raid/pool/batch.h"
#include "raid/pool/health.h"
#include "raid/pool/membership.h"

int member_with_uuid(const struct root *root, const uint8_t uuid[UUID_BYTES])
{
    for_each_member (member, root->members)
        if (!memcmp(root->records[member].uuid, uuid, UUID_BYTES))
            return (int)member;
    return -1;
}

bool root_descends_from(const struct root *root, const struct root *older)
{
    return older->history == root->history ||
           (older->history == root->parent_history && compare_versions(older->version, root->forked_at) <= 0);
}

int pool_find_member(struct pool *pool, const char *name)
{
    int found = -1;
    mutex_lock(&pool->lock);
    for_each_member (member, pool->root.members) {
        const struct member_record *record = &pool->root.records[member];
        /* A missing drive's last name may have passed to another. The one in trouble is the one that is meant. */
        if (!strcmp(record->name, name) && (found < 0 || record->state == MEMBER_FAILED))
            found = (int)member;
    }
    mutex_unlock(&pool->lock);
    return found;
}

static int take_whole_drive(struct pool *pool, unsigned member, uint64_t drive_bytes)
{
    struct member_record *record = &pool->root.records[member];
    struct member *seat = &pool->members[member];
    uint64_t size_bytes = MIN(drive_bytes, MAX_DRIVE_BYTES), slots = data_slots(size_bytes, record->log_blocks);
    if (slots > seat->space.slots && space_resize(&seat->space, slots) != 0)
        return -ENOMEM;
    seat->has_grown |= size_bytes > record->size_bytes;
    record->size_bytes = size_bytes;
    return 0;
}

static void start_resync(struct pool *pool, struct member_record *record, const struct root *its_root)
{
    uint64_t first_missed = its_root->complete_generation + 1;
    /* A label that was written while it was resyncing vouches for no more than that resync had begun with. */
    int self = member_with_uuid(its_root, record->uuid);
    if (self >= 0 && its_root->records[self].state != MEMBER_OK)
        first_missed = MIN(first_missed, its_root->records[self].stale_from);
    if (record->state == MEMBER_OK)
        record->fault = FAULT_BEHIND;
    record->stale_from = record->state == MEMBER_OK ? first_missed : MIN(record->stale_from, first_missed);
    record->state = MEMBER_RESYNCING;
    pool->root.resync_round++;
    pool->faults_unrecorded = pool->has_news = true;
}

int member_attach(struct pool *pool, unsigned member, struct probe *probe, bool for_writing)
{
    struct member_record *record = &pool->root.records[member];
    struct member *seat = &pool->members[member];
    struct drive *drive = probe->drive;
    snprintf(record->name, sizeof record->name, "%s", drive->name);
    /* Some USB bridges hide a disk's last sectors. They hold only labels, of which the front has enough. */
    if (for_writing && !drive_reaches(drive, label_block(record->size_bytes, 2)))
        return -ENOSPC;
    if (drive_chunks(drive->size_bytes) < drive_chunks(record->size_bytes))
        drive->size_bytes = record->size_bytes;
    if (take_whole_drive(pool, member, drive->size_bytes) != 0)
        return -ENOMEM;
    if (record->state == MEMBER_FAILED || probe->label->root.version.sequence < pool->root.settled_sequence)
        start_resync(pool, record, &probe->label->root);
    seat->drive = drive;
    seat->space.backed_slots = 0; /* raised again as it is needed */
    seat->next_slot = !(probe->slot % 2);
    probe->drive = NULL;
    return 0;
}

/* A write that timed out could still land, on top of a newer one. So a drive is let go only once it is drained. */
member_set pool_let_go_of_failed(struct pool *pool)
{
    member_set vacant = 0;
    struct drive *leavers[MAX_MEMBERS] = {0};
    mutex_lock(&pool->lock);
    struct health health = pool_health_locked(pool);
    for_each_member (member, health.members & ~answering_members(health)) {
        struct member *seat = &pool->members[member];
        if (seat->drive && seat->busy == 0 && drive_is_drained(seat->drive)) {
            leavers[member] = seat->drive;
            seat->drive = NULL;
        }
        vacant |= (member_set)!seat->drive << member;
    }
    mutex_unlock(&pool->lock);
    for_each_member (member, vacant)
        drive_close(leavers[member]); /* which can block */
    return vacant;
}

member_set members_hold(struct pool *pool, member_set members, struct drive *drives[MAX_MEMBERS])
{
    mutex_lock(&pool->lock);
    members &= answering_members(pool_health_locked(pool));
    for_each_member (member, members) {
        pool->members[member].busy++;
        drives[member] = pool->members[member].drive;
    }
    mutex_unlock(&pool->lock);
    return members;
}

void members_let_be(struct pool *pool, member_set held)
{
    mutex_lock(&pool->lock);
    for_each_member (member, held)
        pool->members[member].busy--;
    mutex_unlock(&pool->lock);
}

int pool_finish_resync(struct pool *pool, uint64_t round)
{
    mutex_lock(&pool->lock);
    struct health health = pool_health_locked(pool);
    for_each_member (member, round == health.resync_round ? answering_members(health) & ~health.whole : 0) {
        struct member_record *record = &pool->root.records[member];
        record->state = MEMBER_OK;
        record->fault = FAULT_NONE;
        pool->members[member].sore.count = 0; /* those that are left lie in free space */
        log_event(LOG_NOTICE, "drive %s has caught up", record->name);
    }
    health_review(pool);
    mutex_unlock(&pool->lock);
    return pool_rewrite_root(pool);
}

void pool_fit_frames(struct pool *pool)
{
    struct drive *drives[MAX_MEMBERS];
    member_set held = members_hold(pool, UINT64_MAX, drives);
    for_each_member (member, held) {
        mutex_lock(&pool->lock);
        bool has_grown = pool->members[member].has_grown;
        pool->members[member].has_grown = false;
        mutex_unlock(&pool->lock);
        if (has_grown && drives[member]->start_block > 0)
            drive_fit_frame(drives[member]);
    }
    members_let_be(pool, held);
}

static bool grow_member(struct pool *pool, unsigned member, struct drive *drive)
{
    struct drive *again;
    struct error ignored;
    if (drive_open(pool->directory, drive->name, false, &again, &ignored) != 0)
        return false;
    drive_set_framed(again, drive->start_block > 0);
    mutex_lock(&pool->lock);
    /* The labels in an away member's backlog are meant for its old end. */
    bool grown = member_answers(pool, member) && same_drive(again, drive) &&
                 drive_chunks(again->size_bytes) > drive_chunks(drive->size_bytes) &&
                 take_whole_drive(pool, member, again->size_bytes) == 0;
    if (grown) {
        drive->whole_bytes = again->whole_bytes;
        drive->size_bytes = again->size_bytes;
        drive->sparse |= again->sparse;
    }
    mutex_unlock(&pool->lock);
    drive_close(again);
    return grown;
}

bool pool_grow(struct pool *pool)
{
    bool grown = false;
    struct drive *drives[MAX_MEMBERS];
    if (root_turn_take(pool) != 0)
        return false;
    member_set held = members_hold(pool, UINT64_MAX, drives);
    for_each_member (member, held)
        grown |= grow_member(pool, (unsigned)member, drives[member]);
    members_let_be(pool, held);
    pool_fit_frames(pool);
    root_turn_give(pool);
    return grown;
}

int pool_probe_members(struct pool *pool, member_set members, label_visitor *visit, void *state)
{
    struct drive *drives[MAX_MEMBERS];
    struct probes probes = {0};
    if (ARRAY_RESERVE(&probes, MAX_MEMBERS) != 0)
        return -ENOMEM;
    member_set held = members_hold(pool, members, drives), silent = 0;
    for_each_member (member, held)
        probes.items[probes.count++] = (struct probe){.drive = drives[member]};
    int result = probes_read_in_place(&probes, pool->timeout_ms);
    struct probe *probe = probes.items;
    for_each_member (member, held) {
        silent |= (member_set)probe->unreadable << member;
        if (result == 0 && !probe->unreadable)
            visit(state, (unsigned)member, probe);
        probe++->drive = NULL;
    }
    mutex_lock(&pool->lock);
    pool->has_news |= silent != 0;
    members_fail(pool, silent, FAULT_TIMEOUT);
    mutex_unlock(&pool->lock);
    members_let_be(pool, held);
    probes_free(&probes);
    return result;
}

struct label_check {
    struct pool *pool;
    unsigned damaged;
};

static void count_bad_labels(void *state, unsigned member, const struct probe *probe)
{
    struct label_check *check = state;
    bool current = probe->label && probe->label->root.version.sequence >= check->pool->root.settled_sequence;
    unsigned bad = count_bits(probe->bad_slots | (current ? 0 : probe->intact_slots));
    if (bad)
        pool_count_error(check->pool, member, ERROR_CHECKSUM);
    check->damaged += bad;
}

int pool_check_labels(struct pool *pool, bool repair, uint64_t *damaged_bytes)
{
    struct label_check check = {pool, 0};
    int result = root_turn_take(pool);
    if (result != 0)
        return result;
    result = pool_probe_members(pool, UINT64_MAX, count_bad_labels, &check);
    root_turn_give(pool);
    *damaged_bytes += (uint64_t)check.damaged * LABEL_BYTES;
    for (int pair = 0; pair < 2 && result == 0 && check.damaged && repair; pair++)
        result = pool_rewrite_root(pool);
    return result;
}
