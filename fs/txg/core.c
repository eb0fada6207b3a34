#include "fs/txg/core.h"

#define ASK_FOR_OBSTACLES_EVERY_NS (200 * NS_PER_MS)

enum { CHECKPOINT_AT_METADATA_BYTES = 6 << 20, MAX_METADATA_BYTES = 12 << 20 };

struct timespec time_now(void)
{
    uint64_t now_ns = wall_clock_ns();
    return (struct timespec){(time_t)(now_ns / NS_PER_S), (long)(now_ns % NS_PER_S)};
}

void fs_fail(struct fs *fs, int result, const char *doing)
{
    if (fs->failure)
        return;
    log_event(LOG_CRIT, "%s failed (%s); nothing more is written until the pool is mounted again", doing,
              error_text(result));
    fs->failure = result == -ENOSPC || result == -EDQUOT ? -ENOSPC : -EIO;
    condition_wake_all(&fs->changed);
    condition_wake_all(&fs->txg.commits.finished);
}

int fs_failure(struct fs *fs)
{
    if (fs->store.failure)
        fs_fail(fs, fs->store.failure, "changing the metadata");
    return fs->writable ? fs->failure : -EROFS;
}

int fs_obstacle(struct fs *fs)
{
    int result = fs_failure(fs);
    return result ? result : pool_patience(fs->pool);
}

static uint64_t metadata_limit(const struct fs *fs, uint64_t bytes)
{
    return MIN(bytes, bytes * fs->options.cache_bytes / DEFAULT_CACHE_BYTES * 8);
}

bool metadata_is_worth_storing(const struct fs *fs)
{
    return fs->store.tables[LAYER_ACTIVE].memory_bytes > metadata_limit(fs, CHECKPOINT_AT_METADATA_BYTES);
}

bool metadata_is_backed_up(const struct fs *fs)
{
    return fs->store.tables[LAYER_ACTIVE].memory_bytes > metadata_limit(fs, MAX_METADATA_BYTES);
}

void request_checkpoint(struct fs *fs)
{
    if (!fs->txg.checkpoint_wanted)
        condition_wake_one(&fs->txg.wake);
    fs->txg.checkpoint_wanted = true;
}

void fs_note_change(struct fs *fs)
{
    if (!fs->txg.dirty_since_ns)
        fs->txg.dirty_since_ns = monotonic_ns();
    if (metadata_is_worth_storing(fs))
        request_checkpoint(fs);
}

void let_others_in(struct fs *fs)
{
    ASSERT_LOCKED(fs);
    thread_will_wait(); /* so that another thread takes over reading requests */
    mutex_pass(&fs->lock);
}

void wait_on(struct fs *fs, struct condition *condition)
{
    ASSERT_LOCKED(fs);
    condition_wait(condition, &fs->lock, monotonic_ns() + ASK_FOR_OBSTACLES_EVERY_NS);
}

void wait_for_change(struct fs *fs)
{
    wait_on(fs, &fs->changed);
}

int wait_for_checkpoint(struct fs *fs)
{
    uint64_t generation = fs->txg.generation;
    request_checkpoint(fs);
    int result = 0;
    while (fs->txg.finished_generation < generation && (result = fs_obstacle(fs)) == 0)
        wait_for_change(fs);
    return result;
}

int turn_take(struct fs *fs)
{
    struct txg *txg = &fs->txg;
    struct list in_queue = {0};
    int result = 0;
    ASSERT_LOCKED(fs);
    list_append(&txg->turn_queue, &in_queue);
    while ((txg->turn_is_taken || txg->turn_queue.next != &in_queue) && (result = pool_patience(fs->pool)) == 0)
        wait_for_change(fs);
    list_remove(&in_queue);
    txg->turn_is_taken |= result == 0;
    return result;
}

void turn_give(struct fs *fs)
{
    ASSERT_LOCKED(fs);
    assert(fs->txg.turn_is_taken);
    fs->txg.turn_is_taken = false;
    condition_wake_all(&fs->changed);
}

unsigned pin_take(struct fs *fs)
{
    ASSERT_LOCKED(fs);
    fs->txg.pins[fs->txg.pin_side]++;
    return fs->txg.pin_side;
}

void pin_give(struct fs *fs, unsigned pin)
{
    ASSERT_LOCKED(fs);
    assert(fs->txg.pins[pin] > 0);
    if (--fs->txg.pins[pin] == 0 && pin != fs->txg.pin_side)
        condition_wake_all(&fs->changed);
}

void pins_drain(struct fs *fs)
{
    unsigned old_side = fs->txg.pin_side;
    fs->txg.pin_side ^= 1;
    while (fs->txg.pins[old_side] > 0)
        wait_for_change(fs);
}
