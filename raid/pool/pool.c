/* Writing the root, and closing the pool. */
#include "raid/pool/pool.h"

#include "raid/pool/batch.h"
#include "raid/pool/health.h"
#include "raid/pool/lookout.h"
#include "raid/pool/outage.h"
#include "raid/pool/seat.h"

int root_turn_take(struct pool *pool)
{
    int result = 0;
    mutex_lock(&pool->lock);
    while (result == 0 && pool->root_turn_taken)
        result = pool_pause_locked(pool);
    pool->root_turn_taken |= result == 0;
    mutex_unlock(&pool->lock);
    return result;
}

void root_turn_give(struct pool *pool)
{
    mutex_lock(&pool->lock);
    pool->root_turn_taken = false;
    condition_wake_all(&pool->changed);
    mutex_unlock(&pool->lock);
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
    for (unsigned slot = target->next_slot; result == 0 && slot < LABEL_SLOTS; slot += 2) {
        uint64_t block = label_block(target->drive->size_bytes, slot);
        if (drive_reaches(target->drive, block + LABEL_BLOCKS))
            batch_add(batch, (struct io){.op = TRANSFER_WRITE,
                                         .member = member,
                                         .block = block,
                                         .pages = write->pages[member],
                                         .count = LABEL_BLOCKS});
    }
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

static void take_root(struct pool *pool, const struct root *written, member_set targets)
{
    struct health health = pool_health_locked(pool);
    /* A member that was restored meanwhile has missed this root through no fault of its own, and gets the next. */
    if (!(answering_members(health) & ~targets))
        pool->root.settled_sequence = written->version.sequence;
    for_each_member (member, targets)
        pool->members[member].next_slot ^= 1;
    for_each_member (member, health.away & ~targets)
        member_give_up(pool, (unsigned)member, FAULT_NONE);
}

/* The lookout needs the turn to take some members back, so it is given up while any is waited for. */
static int await_leave_to_write(struct pool *pool)
{
    int result;
    while ((result = pool_await_locked(pool)) == 0 && backlogs_are_needed(pool)) {
        pool->root_turn_taken = false;
        condition_wake_all(&pool->changed);
        result = await_needed_backlogs(pool);
        while (pool->root_turn_taken)
            condition_wait(&pool->changed, &pool->lock, FOREVER);
        pool->root_turn_taken = true;
        if (result != 0)
            break;
    }
    return result;
}

/* Needs the pool's lock, and drops it. */
static int write_root_once(struct pool *pool, struct root_write *write, const struct new_payload *payload)
{
    struct batch batch = {.pool = pool, .durable = true};
    int result = await_leave_to_write(pool);
    if (result != 0)
        return result;
    give_up_on_replacements(pool);
    pool->root.version.sequence++;
    pool->faults_on_their_way = pool->faults_unrecorded;
    pool->faults_unrecorded = pool->has_news = false;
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
        take_root(pool, &write->root, targets);
    } else {
        /* Some drives may hold this root and some not. That matters only if the two lead to different data. */
        pool->halted |= payload != NULL;
        pool->faults_unrecorded = pool->has_news = true;
    }
    pool->faults_on_their_way = false;
    return result;
}

static bool has_unrecorded_faults(const struct pool *pool)
{
    return pool->faults_unrecorded || pool->faults_on_their_way || pool->suspended || pool->halted;
}

static int write_root(struct pool *pool, const struct new_payload *payload, bool always)
{
    struct root_write *write = mem_alloc(sizeof *write);
    int result = write ? root_turn_take(pool) : -ENOMEM;
    if (result == 0) {
        mutex_lock(&pool->lock);
        for (; result == 0 && (always || has_unrecorded_faults(pool)); always = false)
            result = write_root_once(pool, write, payload);
        mutex_unlock(&pool->lock);
        root_turn_give(pool);
    }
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
    mutex_lock(&pool->lock);
    bool unrecorded = has_unrecorded_faults(pool);
    mutex_unlock(&pool->lock);
    return unrecorded ? write_root(pool, NULL, false) : 0;
}

int pool_activate(struct pool *pool, struct error *error)
{
    /*
     * Twice: a mount that was cut short may have left its first epoch on a drive that is absent now. It cannot have
     * reached its second unless a majority had the first, and then this mount has seen that and is higher still.
     */
    int result = 0;
    pool_fit_frames(pool);
    for (int round = 0; round < 2 && result == 0; round++) {
        mutex_lock(&pool->lock);
        pool->root.version.epoch++;
        mutex_unlock(&pool->lock);
        result = pool_rewrite_root(pool);
    }
    mutex_lock(&pool->lock);
    pool->active = result == 0;
    mutex_unlock(&pool->lock);
    return result ? FAIL(error, -result, "cannot write the drives' labels: %s", error_text(result)) : 0;
}

void pool_close(struct pool *pool)
{
    if (!pool)
        return;
    lookout_stop(pool);
    for (unsigned member = 0; member < MAX_MEMBERS; member++) {
        backlog_destroy(&pool->members[member].backlog);
        ARRAY_FREE(&pool->members[member].sore);
        drive_close(pool->members[member].drive);
        space_destroy(&pool->members[member].space);
    }
    free(pool);
}
