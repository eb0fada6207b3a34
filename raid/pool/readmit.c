/* Members that are already in the root: seating their drives, taking them back after a failure, and their labels. */
#include "raid/pool/batch.h"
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

static int take_whole_drive(struct member_record *record, struct space *space, const struct drive *drive)
{
    uint64_t size_bytes = MIN(drive->size_bytes, MAX_DRIVE_BYTES), slots = data_slots(size_bytes, record->log_blocks);
    if (slots > space->slots && space_resize(space, slots) != 0)
        return -ENOMEM;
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
    pool->faults_unrecorded = true;
}

int member_attach(struct pool *pool, unsigned member, struct probe *probe)
{
    struct member_record *record = &pool->root.records[member];
    struct member *seat = &pool->members[member];
    snprintf(record->name, sizeof record->name, "%s", probe->drive->name);
    if (drive_chunks(probe->drive->size_bytes) < drive_chunks(record->size_bytes)) {
        pool_fail_member(pool, member, FAULT_SHRUNK);
        return -ENOSPC;
    }
    if (take_whole_drive(record, &seat->space, probe->drive) != 0)
        return -ENOMEM;
    if (record->state == MEMBER_FAILED || probe->label->root.version.sequence < pool->root.settled_sequence)
        start_resync(pool, record, &probe->label->root);
    seat->drive = probe->drive;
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
    for_each_member (member, health.suspended ? 0 : health.members & ~health.working) {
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

static bool is_seated(struct pool *pool, const char *name)
{
    bool seated = false;
    mutex_lock(&pool->lock);
    for_each_member (member, pool->root.members)
        seated |= pool->members[member].drive && !strcmp(pool->members[member].drive->name, name);
    mutex_unlock(&pool->lock);
    return seated;
}

static member_set readmit_if_ours(struct pool *pool, struct probe *probe, member_set vacant)
{
    if (!probe->label || probe->lock_result != 0)
        return 0;
    const struct root *its_root = &probe->label->root;
    mutex_lock(&pool->root_lock);
    mutex_lock(&pool->lock);
    int member = member_with_uuid(&pool->root, probe->label->drive_uuid);
    bool ours = member >= 0 && vacant & MEMBER_BIT(member) && !pool->members[member].drive &&
                root_descends_from(&pool->root, its_root) &&
                compare_versions(its_root->version, pool->root.version) <= 0;
    ours = ours && member_attach(pool, (unsigned)member, probe) == 0;
    if (ours)
        log_event(LOG_NOTICE, "drive %s is back, and is catching up", pool->root.records[member].name);
    mutex_unlock(&pool->lock);
    mutex_unlock(&pool->root_lock);
    return ours ? MEMBER_BIT(member) : 0;
}

member_set pool_readmit(struct pool *pool)
{
    member_set vacant = pool_let_go_of_failed(pool), back = 0;
    struct drive_entries entries = {0};
    struct probes probes = {0};
    struct error ignored; /* whatever cannot be opened or read now is tried again later */
    struct probe_options how = {.writable = true, .lock = true};
    if (vacant && drive_list(pool->directory, &entries, &ignored) == 0)
        for (size_t i = 0; i < entries.count; i++)
            if (!entries.items[i].stray && !is_seated(pool, entries.items[i].name))
                (void)probes_add(&probes, pool->directory, entries.items[i].name, &how, &ignored);
    /* One that is still locked is waiting for the reads of an earlier look, which it has not answered. */
    for (size_t i = probes.count; i-- > 0;) {
        if (probes.items[i].lock_result != 0) {
            drive_close(probes.items[i].drive);
            probes.items[i] = probes.items[--probes.count];
        }
    }
    if (probes.count > 0 && probes_read(&probes, pool->timeout_ms) == 0)
        for (size_t i = 0; i < probes.count; i++)
            back |= readmit_if_ours(pool, &probes.items[i], vacant);
    probes_free(&probes);
    ARRAY_FREE(&entries);
    return back;
}

int pool_finish_resync(struct pool *pool, uint64_t round)
{
    mutex_lock(&pool->lock);
    struct health health = pool_health_locked(pool);
    for_each_member (member, round == health.resync_round ? health.working & ~health.whole : 0) {
        struct member_record *record = &pool->root.records[member];
        record->state = MEMBER_OK;
        record->fault = FAULT_NONE;
        log_event(LOG_NOTICE, "drive %s has caught up", record->name);
    }
    mutex_unlock(&pool->lock);
    return pool_rewrite_root(pool);
}

static bool grow_member(struct pool *pool, unsigned member)
{
    struct member *seat = &pool->members[member];
    struct drive *again;
    struct error ignored;
    if (drive_open(pool->directory, seat->drive->name, false, &again, &ignored) != 0)
        return false;
    bool grown =
        same_drive(again, seat->drive) && drive_chunks(again->size_bytes) > drive_chunks(seat->drive->size_bytes);
    mutex_lock(&pool->lock);
    grown = grown && take_whole_drive(&pool->root.records[member], &seat->space, again) == 0;
    if (grown) {
        seat->drive->size_bytes = again->size_bytes;
        seat->drive->sparse |= again->sparse;
    }
    mutex_unlock(&pool->lock);
    drive_close(again);
    return grown;
}

bool pool_grow(struct pool *pool)
{
    bool grown = false;
    mutex_lock(&pool->root_lock);
    for_each_member (member, pool_health(pool).working)
        grown |= grow_member(pool, (unsigned)member);
    mutex_unlock(&pool->root_lock);
    return grown;
}

int pool_check_labels(struct pool *pool, bool repair, uint64_t *damaged_bytes)
{
    struct probes probes = {0};
    unsigned damaged = 0, members[MAX_MEMBERS] = {0};
    mutex_lock(&pool->root_lock);
    int result = ARRAY_RESERVE(&probes, MAX_MEMBERS);
    for_each_member (member, result ? 0 : pool_health(pool).working) {
        members[probes.count] = (unsigned)member;
        probes.items[probes.count++] = (struct probe){.drive = pool->members[member].drive};
    }
    result = result ? result : probes_read(&probes, pool->timeout_ms);
    for (size_t i = 0; i < probes.count; i++) {
        struct probe *probe = &probes.items[i];
        bool current = probe->label && probe->label->root.version.sequence >= pool->root.settled_sequence;
        unsigned bad = result ? 0 : current ? LABEL_SLOTS - probe->intact_slots : LABEL_SLOTS;
        if (bad)
            pool_count_error(pool, members[i], probe->unreadable ? ERROR_READ : ERROR_CHECKSUM);
        damaged += bad;
        probe->drive = NULL;
    }
    mutex_unlock(&pool->root_lock);
    probes_free(&probes);
    *damaged_bytes += (uint64_t)damaged * LABEL_BYTES;
    for (int pair = 0; pair < 2 && result == 0 && damaged && repair; pair++)
        result = pool_rewrite_root(pool);
    return result;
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
