/* Drives that join a pool or leave it. */
#include "raid/pool/membership.h"

#include "raid/pool/batch.h"
#include "raid/pool/health.h"
#include "raid/pool/outage.h"
#include "raid/pool/seat.h"

static void make_uuid(uint8_t uuid[UUID_BYTES])
{
    random_bytes(uuid, UUID_BYTES);
    uuid[6] = (uuid[6] & 0x0f) | 0x40;
    uuid[8] = (uuid[8] & 0x3f) | 0x80;
}

int check_new_drive(const struct probe *probe, bool force, struct error *error)
{
    const struct drive *drive = probe->drive;
    if (drive->size_bytes < MIN_DRIVE_BYTES || drive->size_bytes > MAX_DRIVE_BYTES)
        return FAIL(error, EINVAL, "%s is too %s: it has %llu bytes, and a drive must have 64 MiB to 64 TiB",
                    drive->name, drive->size_bytes < MIN_DRIVE_BYTES ? "small" : "large",
                    (unsigned long long)drive->size_bytes);
    if (probe->lock_result != 0)
        return FAIL(error, -probe->lock_result, "%s", probe->reason.text);
    if (probe->unreadable)
        return FAIL(error, EIO, "%s cannot be read", drive->name);
    if ((probe->label || probe->label_result) && !force)
        return FAIL(error, EEXIST, "%s already belongs to an adaptfs pool; --force overwrites it", drive->name);
    return 0;
}

/* Fills all of a drive's label slots, and flushes. With no `root`, they are erased. */
static int stamp(struct drive *drive, const uint8_t uuid[UUID_BYTES], const struct root *root, unsigned timeout_ms)
{
    uint8_t bytes[LABEL_BYTES] = {0};
    struct page *pages[LABEL_BLOCKS];
    struct transfer writes[LABEL_SLOTS], flush = {.drive = drive, .op = TRANSFER_FLUSH};
    if (root)
        (void)label_encode(uuid, root, bytes);
    int result = root ? pages_from_bytes(pages, bytes, sizeof bytes) : 0;
    if (result != 0)
        return result;
    for (unsigned block = 0; !root && block < LABEL_BLOCKS; block++)
        pages[block] = zero_page; /* so that erasing needs no memory */
    for (unsigned slot = 0; slot < LABEL_SLOTS; slot++)
        writes[slot] = (struct transfer){.drive = drive,
                                         .op = TRANSFER_WRITE,
                                         .block = label_block(drive->size_bytes, slot),
                                         .pages = pages,
                                         .count = LABEL_BLOCKS};
    unsigned slots = LABEL_SLOTS;
    while (slots > 0 && !drive_reaches(drive, writes[slots - 1].block + LABEL_BLOCKS))
        slots--;
    drives_transfer(writes, slots, timeout_ms);
    pages_release(pages, LABEL_BLOCKS);
    for (unsigned slot = 0; slot < slots; slot++)
        if (writes[slot].result != 0)
            return writes[slot].result;
    drives_transfer(&flush, 1, timeout_ms);
    return flush.result;
}

/*
 * A newcomer gets its label before any root lists it, or a crash could leave the pool with a member that cannot be
 * found. Needs the root's turn, so that the root in that label is the one that the members have.
 */
static int prepare(struct pool *pool, struct drive *drive, uint64_t data_blocks, struct member_record *record,
                   struct error *error)
{
    *record = (struct member_record){
        .size_bytes = drive->size_bytes, .log_blocks = log_blocks_for(drive->size_bytes), .kind = drive->kind};
    make_uuid(record->uuid);
    snprintf(record->name, sizeof record->name, "%s", drive->name);
    struct root *root = mem_alloc(sizeof *root);
    if (!root)
        return FAIL(error, ENOMEM, "out of memory");
    mutex_lock(&pool->lock);
    *root = pool->root;
    int result = pool->halted ? -EIO : 0;
    mutex_unlock(&pool->lock);
    result =
        result ? result : drive_back(drive, 0, LOG_START_BLOCK + record->log_blocks + data_blocks, pool->timeout_ms);
    result = result ? result : stamp(drive, record->uuid, root->payload_bytes ? root : NULL, pool->timeout_ms);
    free(root);
    return result ? FAIL(error, -result, "cannot write to %s: %s", drive->name, error_text(result)) : 0;
}

static int seat_new_member(struct pool *pool, struct probe *probe, member_set leaving, struct error *error)
{
    member_set members = pool_health(pool).members;
    if (count_bits(members) == MAX_MEMBERS)
        return FAIL(error, EINVAL, "a pool can have at most %d drives", MAX_MEMBERS);
    unsigned member = (unsigned)__builtin_ctzll(~members);
    struct member_record record;
    struct member seat = {.drive = probe->drive};
    int result = prepare(pool, probe->drive, 0, &record, error);
    if (result != 0)
        return result;
    if (space_resize(&seat.space, data_slots(record.size_bytes, record.log_blocks)) != 0)
        return FAIL(error, ENOMEM, "out of memory");
    probe->drive = NULL;
    record.fault = leaving ? FAULT_REPLACED : FAULT_NONE;
    mutex_lock(&pool->lock);
    pool->members[member] = seat;
    pool->root.records[member] = record;
    pool->root.members |= MEMBER_BIT(member);
    for_each_member (old, leaving)
        pool->root.records[old].leaving = true;
    pool->faults_unrecorded = pool->has_news = true;
    mutex_unlock(&pool->lock);
    return 0;
}

int pool_create(struct probes *probes, unsigned timeout_ms, struct pool **created, struct error *error)
{
    struct pool *pool = mem_alloc(sizeof *pool);
    if (!pool)
        return FAIL(error, ENOMEM, "out of memory");
    pool->writable = true;
    pool->timeout_ms = timeout_ms;
    pool->backlog_limit_blocks = UINT64_MAX; /* it writes little, and has no patience with drives that fail */
    pool->root.history = random_id();
    make_uuid(pool->root.pool_uuid);
    int result = 0;
    for (size_t i = 0; result == 0 && i < probes->count; i++)
        result = seat_new_member(pool, &probes->items[i], 0, error);
    if (result != 0)
        pool_close(pool);
    else
        *created = pool;
    return result;
}

int pool_probe_newcomer(struct pool *pool, const char *name, bool force, struct probes *probes, struct error *error)
{
    if (*name == '.' || !*name || strchr(name, '/') || strlen(name) > NAME_MAX)
        return FAIL(error, EINVAL, "'%s' is not the name of an entry in the pool directory; link the drive there first",
                    name);
    (void)pool_let_go_of_failed(pool); /* the newcomer may be the same device, wiped */
    int result =
        probes_add(probes, pool->directory, name, &(struct probe_options){.writable = true, .lock = true}, error);
    if (result != 0)
        return result;
    if (probes_read(probes, pool->timeout_ms) != 0)
        return FAIL(error, ENOMEM, "out of memory");
    const struct probe *probe = &probes->items[probes->count - 1];
    mutex_lock(&pool->lock);
    for_each_member (member, answering_members(pool_health_locked(pool)))
        if (same_drive(pool->members[member].drive, probe->drive))
            result = FAIL(error, EEXIST, "%s is already in the pool, as %s", name, pool->root.records[member].name);
    /* A drive that this pool has given up on holds nothing that anyone needs. */
    bool cast_off = probe->label && !memcmp(probe->label->root.pool_uuid, pool->root.pool_uuid, UUID_BYTES) &&
                    root_descends_from(&pool->root, &probe->label->root) &&
                    member_with_uuid(&pool->root, probe->label->drive_uuid) < 0;
    mutex_unlock(&pool->lock);
    return result ? result : check_new_drive(probe, force || cast_off, error);
}

static int explain_labels(int result, struct error *error)
{
    return result ? FAIL(error, -result, "cannot write the drives' labels: %s", error_text(result)) : 0;
}

int pool_add(struct pool *pool, struct probe *probe, member_set leaving, struct error *error)
{
    int result = explain_labels(root_turn_take(pool), error);
    if (result != 0)
        return result;
    result = seat_new_member(pool, probe, leaving, error);
    root_turn_give(pool);
    return result ? result : explain_labels(pool_rewrite_root(pool), error);
}

static uint64_t least_successor_bytes(const struct pool *pool, unsigned member)
{
    const struct member_record *record = &pool->root.records[member];
    const struct space *space = &pool->members[member].space;
    uint64_t for_data =
        drive_chunks(record->size_bytes) - MIN(space->slots - space->end_of_use, drive_chunks(record->size_bytes));
    uint64_t for_ring = (uint64_t)record->log_blocks / CHUNK_BLOCKS * DRIVE_CHUNKS_PER_LOG_CHUNK;
    return MAX(MAX(for_data, for_ring) * CHUNK_BYTES, MIN_DRIVE_BYTES);
}

uint64_t pool_least_successor_bytes(struct pool *pool, unsigned member)
{
    mutex_lock(&pool->lock);
    uint64_t bytes = least_successor_bytes(pool, member);
    mutex_unlock(&pool->lock);
    return bytes;
}

static int swap_in(struct pool *pool, unsigned member, struct probe *probe, struct member_record *record,
                   struct error *error)
{
    struct member *seat = &pool->members[member];
    const struct member_record *old = &pool->root.records[member];
    if (old->state != MEMBER_FAILED || seat->busy || record->size_bytes < least_successor_bytes(pool, member))
        return FAIL(error, EAGAIN, "the old drive is still being waited for; try again");
    record->log_blocks = old->log_blocks;
    record->state = MEMBER_RESYNCING;
    record->fault = FAULT_REPLACED;
    uint64_t slots = data_slots(record->size_bytes, record->log_blocks);
    if (slots != seat->space.slots && space_resize(&seat->space, slots) != 0)
        return FAIL(error, ENOMEM, "out of memory");
    member_give_up(pool, member, FAULT_NONE);
    seat->absence = (struct absence){0};
    seat->sore.count = seat->timeout_debt_ns = 0;
    drive_close(seat->drive);
    seat->drive = probe->drive;
    seat->space.backed_slots = MIN(seat->space.backed_slots, seat->space.end_of_use);
    probe->drive = NULL;
    pool->root.records[member] = *record;
    pool->root.resync_round++;
    pool->faults_unrecorded = pool->has_news = true;
    return 0;
}

int pool_take_over(struct pool *pool, unsigned member, struct probe *probe, struct error *error)
{
    struct member_record record;
    mutex_lock(&pool->lock);
    uint64_t used_blocks = pool->members[member].space.end_of_use * CHUNK_BLOCKS;
    mutex_unlock(&pool->lock);
    int result = explain_labels(root_turn_take(pool), error);
    if (result != 0)
        return result;
    result = prepare(pool, probe->drive, used_blocks, &record, error);
    mutex_lock(&pool->lock);
    result = result ? result : swap_in(pool, member, probe, &record, error);
    mutex_unlock(&pool->lock);
    root_turn_give(pool);
    return result ? result : explain_labels(pool_rewrite_root(pool), error);
}

/* Once nobody is leaving, a replacement is a member like any other. */
static void forget_replacements(struct pool *pool)
{
    struct health health = pool_health_locked(pool);
    for_each_member (member, health.leaving ? 0 : health.whole)
        pool->root.records[member].fault = FAULT_NONE;
}

int pool_set_leaving(struct pool *pool, member_set members, bool leaving)
{
    mutex_lock(&pool->lock);
    for_each_member (member, members)
        pool->root.records[member].leaving = leaving;
    forget_replacements(pool);
    pool->has_news = true;
    mutex_unlock(&pool->lock);
    return pool_rewrite_root(pool);
}

static void wait_until_idle(struct pool *pool, unsigned member)
{
    struct condition never = {0};
    while (pool->members[member].busy)
        condition_wait(&never, &pool->lock, monotonic_ns() + 10 * NS_PER_MS);
}

/* Needs the pool's lock and the root's turn. Gives the drive if its labels can be erased, and closes it otherwise. */
static struct drive *unseat(struct pool *pool, unsigned member)
{
    struct member *seat = &pool->members[member];
    struct drive *drive = seat->drive;
    bool answers = member_answers(pool, member);
    seat->drive = NULL;
    seat->absence = (struct absence){0};
    pool->root.members &= ~MEMBER_BIT(member);
    forget_replacements(pool);
    health_review(pool);
    wait_until_idle(pool, member);
    space_destroy(&seat->space);
    backlog_destroy(&seat->backlog);
    ARRAY_FREE(&seat->sore);
    if (!answers)
        drive_close(drive);
    return answers ? drive : NULL;
}

static int drop_member(struct pool *pool, unsigned member)
{
    int result = root_turn_take(pool);
    if (result != 0)
        return result;
    mutex_lock(&pool->lock);
    result = pool_await_locked(pool);
    if (result == 0)
        give_up_on_replacements(pool);
    struct drive *drive = result == 0 && pool->root.records[member].leaving ? unseat(pool, member) : NULL;
    mutex_unlock(&pool->lock);
    root_turn_give(pool);
    result = result ? result : pool_rewrite_root(pool);
    if (result == 0 && drive && stamp(drive, NULL, NULL, pool->timeout_ms) != 0)
        log_event(LOG_WARNING, "drive %s has left the pool, but its labels could not be erased", drive->name);
    drive_close(drive);
    return result;
}

int pool_drop(struct pool *pool, member_set members)
{
    int result = 0;
    for_each_member (member, members)
        result = result ? result : drop_member(pool, (unsigned)member);
    return result;
}
