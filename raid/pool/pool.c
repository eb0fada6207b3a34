/* The members' health, and writing the root. */
#include "raid/pool/pool.h"

#include "raid/pool/batch.h"

const char *fault_text(enum fault fault)
{
    static const char *const texts[FAULTS] = {
        [FAULT_NONE] = "is working",           [FAULT_MISSING] = "was missing or unreadable",
        [FAULT_WRITE] = "failed a write",      [FAULT_TIMEOUT] = "stopped answering",
        [FAULT_BEHIND] = "missed writes",      [FAULT_SHRUNK] = "is smaller than it was",
        [FAULT_REPLACED] = "is a replacement",
    };
    return texts[fault];
}

struct health pool_health_locked(const struct pool *pool)
{
    struct health health = {
        .members = pool->root.members, .resync_round = pool->root.resync_round, .suspended = pool->suspended};
    for_each_member (member, pool->root.members) {
        const struct member_record *record = &pool->root.records[member];
        health.working |= (member_set)(record->state != MEMBER_FAILED) << member;
        health.whole |= (member_set)(record->state == MEMBER_OK) << member;
        health.leaving |= (member_set)record->leaving << member;
        health.ssds |= (member_set)(record->kind == DRIVE_SSD) << member;
    }
    return health;
}

struct health pool_health(struct pool *pool)
{
    mutex_lock(&pool->lock);
    struct health health = pool_health_locked(pool);
    mutex_unlock(&pool->lock);
    return health;
}

member_set pool_holders(struct pool *pool, uint64_t generation)
{
    member_set holders = 0;
    mutex_lock(&pool->lock);
    for_each_member (member, pool->root.members) {
        const struct member_record *record = &pool->root.records[member];
        if (record->state == MEMBER_OK || (record->state == MEMBER_RESYNCING && generation < record->stale_from))
            holders |= MEMBER_BIT(member);
    }
    mutex_unlock(&pool->lock);
    return holders;
}

void pool_fail_member(struct pool *pool, unsigned member, enum fault fault)
{
    struct member_record *record = &pool->root.records[member];
    if (record->state == MEMBER_FAILED)
        return;
    uint64_t first_missed = pool->root.complete_generation + 1;
    record->stale_from = record->state == MEMBER_OK ? first_missed : MIN(record->stale_from, first_missed);
    record->state = MEMBER_FAILED;
    record->fault = fault;
    pool->faults_unrecorded = true;
    pool->suspended |= too_many_are_out(pool_health_locked(pool));
    if (pool->members[member].drive)
        log_event(LOG_ERR, "drive %s %s; %s", record->name, fault_text(fault),
                  pool->suspended ? "too many drives are out, so the pool is suspended" : "the pool is degraded");
}

void pool_count_error(struct pool *pool, unsigned member, enum error_kind kind)
{
    mutex_lock(&pool->lock);
    struct member_record *record = &pool->root.records[member];
    if (record->errors[kind]++ == 0)
        log_event(LOG_WARNING, "drive %s %s", record->name,
                  kind == ERROR_READ ? "failed a read" : "returned wrong bytes");
    pool->errors_unrecorded = true;
    mutex_unlock(&pool->lock);
}

bool pool_has_news(struct pool *pool)
{
    mutex_lock(&pool->lock);
    bool news = pool->faults_unrecorded || pool->errors_unrecorded;
    mutex_unlock(&pool->lock);
    return news;
}

/* A root on its way to the drives. The pool takes over its payload only once it has arrived. */
struct root_write {
    struct root root;
    uint8_t bytes[LABEL_BYTES];
    struct page *pages[MAX_MEMBERS][LABEL_BLOCKS];
};

static int add_labels(struct pool *pool, struct batch *batch, struct root_write *write, unsigned member)
{
    struct member *target = &pool->members[member];
    label_encode(write->root.records[member].uuid, &write->root, write->bytes);
    int result = pages_from_bytes(write->pages[member], write->bytes, LABEL_BYTES);
    for (unsigned slot = target->next_slot; result == 0 && slot < LABEL_SLOTS; slot += 2)
        batch_add(batch, (struct io){.op = TRANSFER_WRITE,
                                     .member = member,
                                     .block = label_block(target->drive->size_bytes, slot),
                                     .pages = write->pages[member],
                                     .count = LABEL_BLOCKS});
    return result;
}

struct new_payload {
    const void *bytes;
    size_t length;
    uint64_t complete_generation;
};

static void set_payload(struct root *root, const struct new_payload *payload)
{
    if (!payload)
        return;
    memcpy(root->payload, payload->bytes, payload->length);
    root->payload_bytes = (unsigned)payload->length;
    root->complete_generation = payload->complete_generation;
}

static int write_root_once(struct pool *pool, struct root_write *write, const struct new_payload *payload)
{
    struct batch batch = {.pool = pool, .durable = true};
    mutex_lock(&pool->lock);
    int result = pool->suspended ? -EIO : 0;
    pool->root.version.sequence++;
    pool->faults_on_their_way = pool->faults_unrecorded;
    pool->faults_unrecorded = pool->errors_unrecorded = false;
    write->root = pool->root;
    set_payload(&write->root, payload);
    member_set targets = pool_health_locked(pool).working;
    for_each_member (member, targets)
        result = result ? result : add_labels(pool, &batch, write, (unsigned)member);
    mutex_unlock(&pool->lock);

    result = result ? result : batch_run(&batch);
    batch_destroy(&batch);
    for_each_member (member, targets)
        pages_release(write->pages[member], LABEL_BLOCKS);

    mutex_lock(&pool->lock);
    if (result == 0) {
        set_payload(&pool->root, payload);
        pool->root.settled_sequence = write->root.version.sequence;
        for_each_member (member, targets)
            pool->members[member].next_slot ^= 1;
    }
    /* Some drives may hold this root and some not. Only a new mount can tell which one stands. */
    pool->suspended |= result != 0;
    pool->faults_on_their_way = false;
    mutex_unlock(&pool->lock);
    return result;
}

static bool has_unrecorded_faults(struct pool *pool)
{
    mutex_lock(&pool->lock);
    bool unrecorded = pool->faults_unrecorded || pool->faults_on_their_way || pool->suspended;
    mutex_unlock(&pool->lock);
    return unrecorded;
}

static int write_root(struct pool *pool, const struct new_payload *payload, bool always)
{
    int result = 0;
    struct root_write *write = NULL;
    thread_will_wait();
    mutex_lock(&pool->root_lock);
    for (; result == 0 && (always || has_unrecorded_faults(pool)); always = false) {
        write = write ? write : mem_alloc(sizeof *write);
        result = write ? write_root_once(pool, write, payload) : -ENOMEM;
    }
    mutex_unlock(&pool->root_lock);
    free(write);
    return result;
}

int pool_commit(struct pool *pool, const void *payload, size_t payload_bytes, uint64_t complete_generation)
{
    return write_root(pool, &(struct new_payload){payload, payload_bytes, complete_generation}, true);
}

int pool_rewrite_root(struct pool *pool)
{
    return write_root(pool, NULL, true);
}

int pool_record_faults(struct pool *pool)
{
    /* With nothing to record, there is no need to queue behind a checkpoint's root. */
    return has_unrecorded_faults(pool) ? write_root(pool, NULL, false) : 0;
}

int pool_activate(struct pool *pool, struct error *error)
{
    /*
     * Twice: a mount that was cut short may have left its first epoch on a drive that is absent now. It cannot have
     * reached its second unless a majority had the first, and then this mount has seen that and is higher still.
     */
    int result = 0;
    for (int round = 0; round < 2 && result == 0; round++) {
        pool->root.version.epoch++;
        result = pool_rewrite_root(pool);
    }
    pool->active = result == 0;
    return result ? FAIL(error, -result, "cannot write the drives' labels: %s", strerror(-result)) : 0;
}

void pool_close(struct pool *pool)
{
    if (!pool)
        return;
    for (unsigned member = 0; member < MAX_MEMBERS; member++) {
        drive_close(pool->members[member].drive);
        space_destroy(&pool->members[member].space);
    }
    free(pool);
}
