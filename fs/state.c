/* The beginning and the end of an operation, and the things that are waited for. */
#include "fs/state.h"

#include "fs/data/reserve.h"

#define ASK_FOR_OBSTACLES_EVERY_NS (200 * NS_PER_MS)

enum { CHECKPOINT_AT_METADATA_BYTES = 6 << 20, MAX_METADATA_BYTES = 12 << 20 };

struct timespec time_now(void)
{
    uint64_t now_ns = wall_clock_ns();
    return (struct timespec){(time_t)(now_ns / NS_PER_S), (long)(now_ns % NS_PER_S)};
}

unsigned default_width_on(member_set members)
{
    /* On four drives a stripe of four is two segments of 2+2. On five, it would waste the fifth. */
    return count_bits(members) == 5 ? 3 : 4;
}

unsigned default_width(struct pool *pool)
{
    struct health health = pool_health(pool);
    return default_width_on(health.members & ~health.leaving);
}

void fs_fail(struct fs *fs, int result, const char *doing)
{
    if (fs->failure)
        return;
    log_event(LOG_CRIT, "%s failed (%s); nothing more is written until the pool is mounted again", doing,
              error_text(result));
    fs->failure = result == -ENOSPC || result == -EDQUOT ? -ENOSPC : -EIO;
    condition_wake_all(&fs->changed);
    condition_wake_all(&fs->commits.finished);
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
    if (!fs->upkeep.checkpoint_wanted)
        condition_wake_one(&fs->upkeep.wake);
    fs->upkeep.checkpoint_wanted = true;
}

void fs_note_change(struct fs *fs)
{
    if (!fs->upkeep.dirty_since_ns)
        fs->upkeep.dirty_since_ns = monotonic_ns();
    if (metadata_is_worth_storing(fs))
        request_checkpoint(fs);
}

void let_others_in(struct fs *fs)
{
    mutex_unlock(&fs->lock);
    thread_yield();
    mutex_lock(&fs->lock);
}

void wait_on(struct fs *fs, struct condition *condition)
{
    condition_wait(condition, &fs->lock, monotonic_ns() + ASK_FOR_OBSTACLES_EVERY_NS);
}

void wait_for_change(struct fs *fs)
{
    wait_on(fs, &fs->changed);
}

int wait_for_checkpoint(struct fs *fs)
{
    uint64_t generation = fs->generation;
    request_checkpoint(fs);
    int result = 0;
    while (fs->finished_generation < generation && (result = fs_obstacle(fs)) == 0)
        wait_for_change(fs);
    return result;
}

int op_continue(struct fs *fs, enum operation kind)
{
    if (kind == OP_READ)
        return 0;
    int result = fs_failure(fs);
    for (unsigned waits = 0; result == 0;) {
        if (metadata_is_backed_up(fs)) {
            request_checkpoint(fs);
            if ((result = fs_obstacle(fs)) == 0)
                wait_for_change(fs);
            result = result ? result : fs_failure(fs);
        } else if (has_room(fs, 0, kind == OP_GROW)) {
            break;
        } else if (kind == OP_GROW) {
            result = make_room(fs, 0, true, &waits);
        } else {
            return wait_for_checkpoint(fs);
        }
    }
    return result;
}

int op_begin(struct fs *fs, enum operation kind)
{
    mutex_lock(&fs->lock);
    return op_continue(fs, kind);
}

int op_end(struct fs *fs, int result)
{
    if (fs->store.has_changes || fs->active.stripes.count > 0)
        fs_note_change(fs);
    if (fs->store.failure || result == -EOUTAGE)
        result = -EIO;
    mutex_unlock(&fs->lock);
    return result;
}

static int take_right(struct fs *fs, bool *taken)
{
    int result = 0;
    while (*taken && (result = pool_patience(fs->pool)) == 0)
        wait_for_change(fs);
    *taken |= result == 0;
    return result;
}

int upkeep_take(struct fs *fs)
{
    fs->upkeep.waiters++;
    int result = take_right(fs, &fs->upkeep.taken);
    fs->upkeep.waiters--;
    return result;
}

int membership_take(struct fs *fs)
{
    return take_right(fs, &fs->upkeep.membership_taken);
}

void membership_give(struct fs *fs)
{
    fs->upkeep.membership_taken = false;
    condition_wake_all(&fs->changed);
}

void upkeep_give(struct fs *fs)
{
    fs->upkeep.taken = false;
    condition_wake_all(&fs->changed);
    condition_wake_one(&fs->upkeep.wake);
}

unsigned pin_take(struct fs *fs)
{
    fs->pins[fs->pin_side]++;
    return fs->pin_side;
}

void pin_give(struct fs *fs, unsigned pin)
{
    if (--fs->pins[pin] == 0 && pin != fs->pin_side)
        condition_wake_all(&fs->changed);
}

void pins_drain(struct fs *fs)
{
    unsigned old_side = fs->pin_side;
    fs->pin_side ^= 1;
    while (fs->pins[old_side] > 0)
        wait_for_change(fs);
}
