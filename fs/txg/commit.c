#include "fs/txg/commit.h"

#include "fs/txg/client.h"

enum { CHECKPOINT_AT_PERCENT = 50 };

static bool in_gap(const struct fs *fs)
{
    return fs->txg.summary.generation < fs->txg.commits.gap_until;
}

/* Items come first: a stripe's record wipes out its dirty blocks, and any that are dirty now came after it. */
static bool gather(struct fs *fs, struct log_commit *commit)
{
    list_for_each (link, &fs->store.unlogged) {
        log_add_item(commit, row_item(CONTAINER_OF(link, struct row, unlogged)));
        list_remove(link);
    }
    return fs->txg.client->add_to_commit(fs, commit);
}

struct making {
    struct log_commit commit;
    uint64_t number, generation;
    bool flush_first;
    int result;
};

static struct making begin(struct fs *fs)
{
    struct commits *commits = &fs->txg.commits;
    struct making making = {.number = ++commits->started, .generation = fs->txg.generation};
    ASSERT_LOCKED(fs);
    assert(!commits->being_made && !in_gap(fs));
    commits->being_made = true;
    making.flush_first = gather(fs, &making.commit);
    making.result = log_reserve(&commits->log, fs->pool, &making.commit);
    return making;
}

static void finish(struct fs *fs, struct making *making)
{
    struct commits *commits = &fs->txg.commits;
    uint64_t last_sum = commits->log.head.previous_sum;
    int result = making->result;
    if (result == 0 && making->commit.records.count > 0) {
        mutex_unlock(&fs->lock);
        result = making->flush_first ? pool_flush(fs->pool) : 0;
        result = result ? result : log_write(fs->pool, &making->commit, &last_sum);
        mutex_lock(&fs->lock);
    }
    log_commit_free(&making->commit);
    commits->log.head.previous_sum = last_sum;
    /* What this commit took is marked as logged. If it is not, only a checkpoint can make it durable. */
    if (result == 0)
        commits->done = making->number;
    else
        commits->gap_until = making->generation;
    commits->being_made = false;
    condition_wake_all(&commits->finished);
}

struct log_position commit_and_freeze(struct fs *fs, void (*freeze)(struct fs *fs))
{
    struct commits *commits = &fs->txg.commits;
    commits->freeze_is_waiting = true;
    while (commits->being_made)
        condition_wait(&commits->finished, &fs->lock, FOREVER);
    commits->freeze_is_waiting = false;

    /* Where nobody has called fsync lately, nobody is likely to be kept waiting by a gap in the log. */
    bool logs = commits->made_this_generation && !in_gap(fs) && !fs_failure(fs);
    struct making making = logs ? begin(fs) : (struct making){0};
    bool all_logged = list_is_empty(&fs->store.unlogged) && !fs->txg.client->has_unlogged(fs);
    if (logs ? !fs->txg.client->note_left_out(fs) : !all_logged)
        commits->gap_until = fs->txg.generation;
    commits->made_this_generation = false;
    freeze(fs);
    if (logs)
        finish(fs, &making);
    condition_wake_all(&commits->finished);
    return commits->log.head;
}

void commit_needs_frozen(struct fs *fs)
{
    fs->txg.commits.gap_until = MAX(fs->txg.commits.gap_until, fs->txg.generation - 1);
}

int commit_changes(struct fs *fs)
{
    struct commits *commits = &fs->txg.commits;
    uint64_t number = commits->started + 1, generation = fs->txg.generation;
    commits->made_this_generation = true;
    while (commits->done < number && fs->txg.summary.generation < generation) {
        int result = fs_obstacle(fs);
        if (result != 0)
            return result;
        if (in_gap(fs) && commits->gap_until == fs->txg.generation)
            request_checkpoint(fs);
        if (in_gap(fs) || commits->being_made || commits->freeze_is_waiting) {
            wait_on(fs, &commits->finished);
            continue;
        }
        struct making making = begin(fs);
        finish(fs, &making);
        if (!checkpoint_is_running(fs) && log_percent_used(&commits->log, fs->pool) >= CHECKPOINT_AT_PERCENT)
            request_checkpoint(fs);
    }
    return 0;
}
