#include "fs/mount/threads.h"

#include "fs/file/truncate.h"
#include "fs/jobs/convert.h"
#include "fs/jobs/keeper.h"
#include "fs/jobs/repair.h"
#include "fs/jobs/reshape.h"
#include "fs/learn/hooks.h"
#include "fs/txg/checkpoint.h"

static int finish_truncations(struct fs *fs)
{
    if (!fs->meta->demand.truncations_due || metadata_is_backed_up(fs))
        return 0;
    int result = truncate_step(fs);
    return result ? result : 1;
}

/* Protection comes first, then what was asked for, then economy. */
static const struct job jobs[] = {
    {finish_truncations, .urgency = JOB_BLOCKS_USERS},
    {merge_for_room, .urgency = JOB_BLOCKS_USERS},
    {resync_step, JOB_RESTS, .describe = describe_resync},
    {apply_policies_step, .urgency = JOB_SYNC_AWAITS},
    {reshape_step, JOB_RESTS, describe_reshape, cancel_reshape},
    {scrub_step, JOB_RESTS, describe_scrub, cancel_scrub},
    {convert_step, .urgency = JOB_SYNC_AWAITS},
    {migrate_step, JOB_RESTS, describe_migration, cancel_migration},
};

int jobs_install(struct fs *fs)
{
    static const struct observer learner = {.before_read = prefetch_for, .after_request = monitor_note};
    fs->observer = &learner;
    return keeper_create(fs, jobs, COUNT_OF(jobs));
}

bool threads_start(struct fs *fs)
{
    return pool_attend(fs->pool) && learner_start(fs) && checkpointer_start(fs) && keeper_start(fs) &&
           workers_start(fs);
}

/* The workers stay until the jobs have ended, since one may be waiting for something that they are to read. */
void threads_stop(struct fs *fs)
{
    pool_stop_attending(fs->pool);
    mutex_lock(&fs->lock);
    fs->stopping = true;
    mutex_unlock(&fs->lock);
    checkpointer_stop(fs);
    keeper_stop(fs);
    workers_stop(fs);
    learner_stop(fs);
}
