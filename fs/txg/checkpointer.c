/* When a checkpoint is due, and the thread that makes it then. */
#include "fs/txg/checkpoint.h"

#include "fs/txg/client.h"

#define CHECKPOINT_AFTER_NS (5 * NS_PER_S)
#define TICK_NS (500 * NS_PER_MS)

bool has_unsaved_changes(struct fs *fs)
{
    return fs->txg.dirty_since_ns || fs->txg.checkpoint_wanted || fs->store.has_changes ||
           fs->txg.client->has_changes(fs) || fs->txg.holds_images || pool_has_news(fs->pool);
}

/* Needs the turn, since it looks at the runs. */
static bool is_due(struct fs *fs)
{
    struct txg *txg = &fs->txg;
    if (has_unsaved_changes(fs) || fs->store.index_is_full || store_index_is_behind(&fs->store) ||
        txg->runs.long_merge.reader)
        fs_note_change(fs);
    return txg->checkpoint_wanted ||
           (txg->dirty_since_ns && monotonic_ns() - txg->dirty_since_ns >= CHECKPOINT_AFTER_NS);
}

static bool checkpoint_if_due(struct fs *fs)
{
    if (fs_failure(fs) || turn_take(fs) != 0)
        return false;
    bool has_made_one = !fs->stopping && is_due(fs) && checkpoint(fs) == 0;
    turn_give(fs);
    return has_made_one;
}

static void checkpointer_main(void *argument)
{
    struct fs *fs = argument;
    (void)patience_set(PATIENCE_ENDLESS);
    mutex_lock(&fs->lock);
    while (!fs->stopping) {
        if (checkpoint_if_due(fs))
            let_others_in(fs);
        else if (!fs->stopping)
            condition_wait(&fs->txg.wake, &fs->lock, monotonic_ns() + TICK_NS);
    }
    mutex_unlock(&fs->lock);
}

bool checkpointer_start(struct fs *fs)
{
    mutex_lock(&fs->lock);
    bool has_started = (fs->txg.thread = thread_start("checkpoints", checkpointer_main, fs)) != NULL;
    mutex_unlock(&fs->lock);
    return has_started;
}

void checkpointer_stop(struct fs *fs)
{
    mutex_lock(&fs->lock);
    condition_wake_all(&fs->txg.wake);
    mutex_unlock(&fs->lock);
    if (fs->txg.thread)
        thread_join(fs->txg.thread);
    mutex_lock(&fs->lock);
    fs->txg.thread = NULL;
    mutex_unlock(&fs->lock);
}
