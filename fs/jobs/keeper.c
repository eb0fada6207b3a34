#include "fs/jobs/keeper.h"

#include "fs/data/ahead.h"
#include "fs/data/trim.h"
#include "fs/data/write_out.h"
#include "fs/durable/checkpoint.h"
#include "fs/jobs/convert.h"
#include "fs/jobs/repair.h"
#include "fs/jobs/reshape.h"
#include "fs/learn/hooks.h"

#define CHECKPOINT_AFTER_NS (5 * NS_PER_S)
#define TICK_NS (500 * NS_PER_MS)
#define BUSY_FOR_NS (250 * NS_PER_MS)
#define MAX_REST_NS (2 * NS_PER_S)

/* With a job at work a quarter of the time, most of the users' requests never meet it. */
enum { REST_PER_WORK = 3 };

/* A fresh mount starts the clock for idleness, but is no sign of users. */
bool users_are_busy(const struct fs *fs)
{
    return fs->upkeep.last_user_io_ns != fs->upkeep.mounted_ns &&
           monotonic_ns() - fs->upkeep.last_user_io_ns < BUSY_FOR_NS;
}

void note_progress(struct fs *fs)
{
    fs->upkeep.jobs_changed = true;
    fs_note_change(fs);
    condition_wake_all(&fs->changed);
    condition_wake_one(&fs->upkeep.wake);
}

bool has_unsaved_changes(struct fs *fs)
{
    return fs->upkeep.dirty_since_ns || fs->upkeep.checkpoint_wanted || fs->store.has_changes ||
           fs->active.stripes.count > 0 || fs->holds_images || pool_has_news(fs->pool);
}

static bool checkpoint_is_due(struct fs *fs)
{
    struct upkeep *upkeep = &fs->upkeep;
    if (has_unsaved_changes(fs) || fs->store.index_is_full || fs->runs.long_merge.reader)
        fs_note_change(fs);
    return upkeep->checkpoint_wanted ||
           (upkeep->dirty_since_ns && monotonic_ns() - upkeep->dirty_since_ns >= CHECKPOINT_AFTER_NS);
}

/* Returns 1 if there was something to do. Protection comes first, then what was asked for, then economy. */
static int job_step(struct fs *fs)
{
    int (*const steps[])(struct fs *) = {resync_step, reshape_step, scrub_step, convert_step, migrate_step};
    uint64_t start_ns = monotonic_ns();
    int result = 0;
    /* Someone who waits for conversions should not have to wait for a scrub as well. */
    if (fs->upkeep.hurry)
        result = convert_step(fs);
    for (size_t i = 0; result == 0 && i < COUNT_OF(steps); i++)
        result = steps[i](fs);
    uint64_t now_ns = monotonic_ns();
    if (result > 0 && users_are_busy(fs) && !fs->upkeep.hurry)
        fs->upkeep.next_job_ns = now_ns + MIN(REST_PER_WORK * (now_ns - start_ns), MAX_REST_NS);
    return result;
}

static bool keep_up(struct fs *fs)
{
    struct upkeep *upkeep = &fs->upkeep;
    bool worked = checkpoint_is_due(fs);
    int result = worked ? checkpoint(fs) : 0;
    if (result == 0 && upkeep->trims_due && !metadata_is_backed_up(fs)) {
        result = trim_step(fs);
        worked = true;
    }
    if (result == 0 && upkeep->room_wanted) {
        result = merge_for_room(fs);
        worked = true;
    }
    if (result == 0 && monotonic_ns() >= upkeep->next_job_ns)
        result = job_step(fs);
    if (result < 0)
        fs_fail(fs, result, "background work");
    return worked || result > 0;
}

static void keeper_main(void *argument)
{
    struct fs *fs = argument;
    struct upkeep *upkeep = &fs->upkeep;
    (void)patience_set(PATIENCE_ENDLESS);
    mutex_lock(&fs->lock);
    while (!fs->stopping) {
        bool worked = false;
        if (!fs_failure(fs) && !upkeep->taken && upkeep->waiters == 0 && upkeep_take(fs) == 0) {
            worked = keep_up(fs);
            upkeep_give(fs);
        }
        uint64_t now_ns = monotonic_ns();
        if (worked)
            let_others_in(fs);
        else if (!fs->stopping)
            condition_wait(&upkeep->wake, &fs->lock,
                           upkeep->next_job_ns > now_ns ? MIN(upkeep->next_job_ns, now_ns + TICK_NS)
                                                        : now_ns + TICK_NS);
    }
    mutex_unlock(&fs->lock);
}

static void worker_main(void *argument)
{
    struct fs *fs = argument;
    (void)patience_set(PATIENCE_ENDLESS);
    mutex_lock(&fs->lock);
    while (!fs->workers_dismissed)
        if (!ahead_work(fs) && !write_out_work(fs))
            condition_wait(&fs->work, &fs->lock, FOREVER);
    mutex_unlock(&fs->lock);
}

bool threads_start(struct fs *fs)
{
    bool started = pool_attend(fs->pool) && learner_start(fs) &&
                   (fs->keeper = thread_start("keeper", keeper_main, fs)) &&
                   (fs->watcher = thread_start("watcher", watcher_main, fs));
    for (size_t i = 0; started && i < WORKERS; i++)
        started = (fs->workers[i] = thread_start("worker", worker_main, fs));
    return started;
}

/* The workers go last, since the keeper may be waiting for something that they are to read. */
void threads_stop(struct fs *fs)
{
    pool_stop_attending(fs->pool);
    mutex_lock(&fs->lock);
    fs->stopping = true;
    condition_wake_all(&fs->watch);
    condition_wake_all(&fs->upkeep.wake);
    mutex_unlock(&fs->lock);
    if (fs->keeper)
        thread_join(fs->keeper);
    if (fs->watcher)
        thread_join(fs->watcher);
    mutex_lock(&fs->lock);
    fs->workers_dismissed = true;
    condition_wake_all(&fs->work);
    mutex_unlock(&fs->lock);
    for (size_t i = 0; i < WORKERS; i++)
        if (fs->workers[i])
            thread_join(fs->workers[i]);
    learner_stop(fs);
}
