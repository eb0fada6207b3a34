/* Listing, pausing and cancelling jobs. */
#include "fs/jobs/keeper.h"
#include "fs/jobs/repair.h"

bool describe_walk(const struct fs *fs, const struct walk *walk, const char *name, struct job_status *status)
{
    const struct totals *totals = &fs->txg.summary.totals;
    uint64_t blocks = totals->by_level[LEVEL_PARITY] + totals->by_level[LEVEL_MIRROR];
    *status = (struct job_status){name, .done_bytes = walk->active ? MIN(walk->blocks_done, blocks) * BLOCK_BYTES : 0,
                                  .total_bytes = blocks * BLOCK_BYTES};
    return walk->active;
}

bool has_replacement(struct fs *fs, member_set among)
{
    bool found = false;
    mutex_lock(&fs->pool->lock);
    for_each_member (member, among)
        found |= fs->pool->root.records[member].fault == FAULT_REPLACED;
    mutex_unlock(&fs->pool->lock);
    return found;
}

bool job_is_paused(struct fs *fs, const struct job *job)
{
    struct job_status status;
    bool *paused = &fs->keeper->paused[job - fs->keeper->jobs];
    return *paused = *paused && job->describe(fs, &status);
}

void job_resume(struct fs *fs, int (*step)(struct fs *fs))
{
    for (size_t i = 0; i < fs->keeper->job_count; i++)
        fs->keeper->paused[i] &= fs->keeper->jobs[i].step != step;
    wake_keeper(fs);
}

size_t fs_list_jobs(struct fs *fs, struct job_status jobs[MAX_JOBS])
{
    size_t count = 0;
    mutex_lock(&fs->lock);
    for (const struct job *job = fs->keeper->jobs; job < fs->keeper->jobs + fs->keeper->job_count; job++)
        if (job->describe && job->describe(fs, &jobs[count]))
            jobs[count++].is_paused = job_is_paused(fs, job);
    mutex_unlock(&fs->lock);
    return count;
}

/* Returns the job's place in the table. */
static int find_job(struct fs *fs, const char *name, struct error *error)
{
    struct job_status status;
    for (size_t i = 0; i < fs->keeper->job_count; i++)
        if (fs->keeper->jobs[i].describe && fs->keeper->jobs[i].describe(fs, &status) && !strcmp(status.name, name))
            return (int)i;
    return FAIL(error, ENOENT, "no job named '%s' is under way; 'adaptfs job list' shows those that are", name);
}

int fs_pause_job(struct fs *fs, const char *name, bool pauses, struct error *error)
{
    mutex_lock(&fs->lock);
    int found = find_job(fs, name, error);
    if (found >= 0) {
        fs->keeper->paused[found] = pauses;
        request_checkpoint(fs); /* a long step makes way for it */
        wake_keeper(fs);
    }
    mutex_unlock(&fs->lock);
    return MIN(found, 0);
}

static int cancel_in_turn(struct fs *fs, const char *name, struct error *error)
{
    int found = find_job(fs, name, error);
    if (found < 0)
        return found;
    if (!fs->keeper->jobs[found].cancel)
        return FAIL(error, EINVAL, "the data lacks its full protection until this %s is done, so it can only be paused",
                    name);
    int result = fs_failure(fs);
    result = result ? result : fs->keeper->jobs[found].cancel(fs);
    fs->keeper->paused[found] &= result != 0;
    note_progress(fs);
    return explain_obstacle(result, error);
}

int fs_cancel_job(struct fs *fs, const char *name, struct error *error)
{
    mutex_lock(&fs->lock);
    int result = MIN(find_job(fs, name, error), 0);
    if (result == 0) {
        request_checkpoint(fs); /* a long step makes way for it */
        result = explain_obstacle(turn_take(fs), error);
    }
    if (result == 0) {
        result = cancel_in_turn(fs, name, error);
        turn_give(fs);
    }
    result = result ? result : explain_obstacle(wait_for_checkpoint(fs), error);
    mutex_unlock(&fs->lock);
    return result;
}

bool describe_scrub(struct fs *fs, struct job_status *status)
{
    return describe_walk(fs, &fs->jobs.scrub, "scrub", status);
}

int cancel_scrub(struct fs *fs)
{
    fs->jobs.scrub.active = fs->keeper->scrub_began = false;
    fs->keeper->scrubs_cancelled++;
    return 0;
}

bool describe_resync(struct fs *fs, struct job_status *status)
{
    struct health health = pool_health(fs->pool);
    member_set behind = health.working & ~health.whole;
    struct walk walk = fs->jobs.resync;
    walk.blocks_done += route_blocks_done(&fs->keeper->route);
    (void)describe_walk(fs, &walk, has_replacement(fs, behind) ? "replace" : "resync", status);
    return behind != 0;
}
