#include "fs/jobs/keeper.h"

#define TICK_NS (500 * NS_PER_MS)
#define BUSY_FOR_NS (250 * NS_PER_MS)
#define MAX_REST_NS (2 * NS_PER_S)
#define REST_PER_REQUEST_NS (10 * NS_PER_MS) /* about what an HDD takes for one */

/* With a job at work a quarter of the time, most of the users' requests never meet it. */
enum { REST_PER_WORK = 3 };

/* A fresh mount starts the clock for idleness, but is no sign of users. */
bool users_are_busy(const struct fs *fs)
{
    return fs->meta->demand.last_user_io_ns != fs->keeper->mounted_ns &&
           monotonic_ns() - fs->meta->demand.last_user_io_ns < BUSY_FOR_NS;
}

void note_progress(struct fs *fs)
{
    fs_note_change(fs);
    condition_wake_all(&fs->changed);
    wake_keeper(fs);
}

int membership_take(struct fs *fs)
{
    int result = 0;
    while (fs->keeper->membership_taken && (result = pool_patience(fs->pool)) == 0)
        wait_for_change(fs);
    fs->keeper->membership_taken |= result == 0;
    return result;
}

void membership_give(struct fs *fs)
{
    fs->keeper->membership_taken = false;
    condition_wake_all(&fs->changed);
}

static int step_first_of(struct fs *fs, enum job_urgency from, enum job_urgency to)
{
    int result = 0;
    for (const struct job *job = fs->keeper->jobs; result == 0 && job < fs->keeper->jobs + fs->keeper->job_count; job++)
        result = job->urgency >= from && job->urgency <= to && !job_is_paused(fs, job) ? job->step(fs) : 0;
    return result;
}

/* A normal rebuild rests as much as users ask for the drives, so a few requests hardly slow it. */
static uint64_t rest_after(const struct fs *fs, uint64_t work_ns, uint64_t requests)
{
    if (!fs->keeper->has_resynced || fs->options.rebuild == REBUILD_GENTLE)
        return REST_PER_WORK * work_ns;
    return fs->options.rebuild == REBUILD_URGENT ? 0 : MIN(requests * REST_PER_REQUEST_NS, work_ns);
}

static int step_unless_resting(struct fs *fs)
{
    struct keeper *keeper = fs->keeper;
    uint64_t start_ns = monotonic_ns();
    if (start_ns < keeper->next_job_ns)
        return 0;
    keeper->has_resynced = false;
    int result = keeper->hurry ? step_first_of(fs, JOB_SYNC_AWAITS, JOB_SYNC_AWAITS) : 0;
    result = result ? result : step_first_of(fs, JOB_SYNC_AWAITS, JOB_RESTS);
    uint64_t now_ns = monotonic_ns(), requests = fs->meta->demand.user_requests - keeper->requests_seen;
    keeper->requests_seen += requests;
    if (result > 0 && users_are_busy(fs) && !keeper->hurry)
        keeper->next_job_ns = now_ns + MIN(rest_after(fs, now_ns - start_ns, requests), MAX_REST_NS);
    return result;
}

/* Returns whether there was something to do. */
static bool do_a_round(struct fs *fs)
{
    bool worked = false;
    int result = 0;
    for (const struct job *job = fs->keeper->jobs; result >= 0 && job < fs->keeper->jobs + fs->keeper->job_count; job++)
        worked |= job->urgency == JOB_BLOCKS_USERS && (result = job->step(fs)) > 0;
    result = result < 0 ? result : step_unless_resting(fs);
    if (result < 0)
        fs_fail(fs, result, "background work");
    return worked || result > 0;
}

static void keeper_main(void *argument)
{
    struct fs *fs = argument;
    (void)patience_set(PATIENCE_ENDLESS);
    mutex_lock(&fs->lock);
    while (!fs->stopping) {
        bool worked = false;
        if (!fs_failure(fs) && turn_take(fs) == 0) {
            worked = !fs->stopping && !fs_failure(fs) && do_a_round(fs);
            turn_give(fs);
        }
        uint64_t now_ns = monotonic_ns(), next_ns = fs->keeper->next_job_ns;
        if (worked)
            let_others_in(fs);
        else if (!fs->stopping)
            condition_wait(&fs->meta->demand.wake, &fs->lock,
                           next_ns > now_ns ? MIN(next_ns, now_ns + TICK_NS) : now_ns + TICK_NS);
    }
    mutex_unlock(&fs->lock);
}

int keeper_create(struct fs *fs, const struct job *jobs, size_t count)
{
    uint64_t now_ns = monotonic_ns();
    assert(count <= MAX_JOBS);
    if (!(fs->keeper = mem_alloc(sizeof *fs->keeper)))
        return -ENOMEM;
    *fs->keeper = (struct keeper){jobs, count, .mounted_ns = now_ns, .last_conversion_ns = now_ns};
    fs->meta->demand = (struct demand){.truncations_due = true, .reshapes_due = true, .last_user_io_ns = now_ns};
    return 0;
}

void keeper_destroy(struct fs *fs)
{
    if (fs->keeper)
        route_clear(&fs->keeper->route);
    free(fs->keeper);
}

bool keeper_start(struct fs *fs)
{
    return (fs->keeper->thread = thread_start("keeper", keeper_main, fs)) &&
           (fs->keeper->watcher = thread_start("watcher", watcher_main, fs));
}

void keeper_stop(struct fs *fs)
{
    struct keeper *keeper = fs->keeper;
    mutex_lock(&fs->lock);
    condition_wake_all(&keeper->watch);
    wake_keeper(fs);
    mutex_unlock(&fs->lock);
    if (keeper->thread)
        thread_join(keeper->thread);
    if (keeper->watcher)
        thread_join(keeper->watcher);
}
