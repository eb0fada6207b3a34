#include "fs/durable/checkpoint.h"

#include "fs/data/layout.h"
#include "fs/durable/commit.h"
#include "fs/jobs/damage.h"
#include "raid/pool/room.h"

enum { MERGE_ITEMS_PER_CHANGE = 8, MERGE_ITEMS_AT_LEAST = 50000 };

static void freeze(struct fs *fs)
{
    for (struct dirty *dirty = dirty_first(&fs->active); dirty; dirty = dirty_next(dirty)) {
        score_dirty(fs, dirty);
        dirty_leave_whole_stripes(fs, dirty);
    }
    files_fold(fs);
    store_freeze(&fs->store);
    fs->frozen = fs->active;
    fs->active = (struct generation){0};
    fs->generation++;
    fs->upkeep.checkpoint_wanted = fs->upkeep.jobs_changed = false;
    fs->upkeep.dirty_since_ns = 0;
    fs->write_out.paused = false;
    condition_wake_all(&fs->changed);
    condition_wake_all(&fs->work);
}

static void begin(struct fs *fs, struct summary *next)
{
    fs->upkeep.in_checkpoint = fs->write_out.paused = true;
    while (fs->write_out.batches_in_flight > 0)
        wait_for_change(fs);
    *next = fs->summary;
    next->generation = fs->generation;
    next->log = commit_and_freeze(fs, freeze);
    next->next_ino = fs->next_ino;
}

static int write_changes(struct fs *fs, struct run **changes)
{
    struct run_writer *writer = run_writer_start(fs->pool);
    if (!writer)
        return -ENOMEM;
    for (struct row *row = table_first(&fs->store.tables[LAYER_FROZEN]);
         row && run_writer_add(writer, row_item(row)) == 0;)
        row = table_next(row);
    return run_writer_finish(writer, changes);
}

static struct run_pointer name_run(struct run *run, uint64_t generation)
{
    if (run && run->pointer.generation == 0)
        run->pointer.generation = generation;
    return run ? run->pointer : (struct run_pointer){0};
}

/* Runs without the lock: the frozen layer no longer changes, and the runs belong to the upkeep. */
static int write_metadata(struct fs *fs, struct summary *next, bool closing)
{
    struct runs *runs = &fs->runs;
    struct run *changes = NULL;
    uint64_t budget = MERGE_ITEMS_AT_LEAST + MERGE_ITEMS_PER_CHANGE * fs->store.tables[LAYER_FROZEN].rows.count;
    int result = runs_retire(runs, fs->images);
    if (result != 0)
        return result;
    fs->images = NULL;
    result = write_images(fs, &fs->images);
    result = result ? result : write_changes(fs, &changes);
    if (result == 0 && (!closing || runs->list.count >= MAX_RUNS / 2))
        result = runs_merge(runs, budget);
    if (result != 0) {
        run_free(fs->pool, changes);
        return result;
    }
    if (changes) {
        runs->list.items[runs->list.count++] = changes;
        next->previous_id = next->contents_id;
        next->contents_id = random_id();
    }
    next->images = name_run(fs->images, next->generation);
    next->run_count = runs->list.count;
    for (size_t i = 0; i < runs->list.count; i++)
        next->runs[i] = name_run(runs->list.items[i], next->generation);
    return 0;
}

static void note_usage(struct fs *fs, struct summary *next)
{
    mutex_lock(&fs->pool->lock);
    for (unsigned member = 0; member < MAX_MEMBERS; member++)
        next->used_blocks[member] = fs->pool->members[member].space.used_blocks;
    mutex_unlock(&fs->pool->lock);
}

static int write_root(struct fs *fs, struct summary *next)
{
    uint8_t payload[MAX_PAYLOAD_BYTES];
    note_usage(fs, next);
    size_t length = summary_encode(next, pool_health(fs->pool).members, payload);
    int result = pool_flush(fs->pool);
    /* While there are patches to apply, a drive that fails has missed part of this generation. */
    return result ? result : pool_commit(fs->pool, payload, length, next->generation - (fs->images != NULL));
}

static int make_durable(struct fs *fs, struct summary *next)
{
    int result = fs_failure(fs);
    result = result ? result : store_frozen_stripes(fs);
    result = result ? result : derive_from_frozen(fs, &next->totals);
    result = result ? result : fs_failure(fs);
    if (result != 0)
        return result;
    next->jobs = fs->jobs;
    memcpy(next->costs, fs->costs, sizeof next->costs);
    bool closing = fs->stopping;
    mutex_unlock(&fs->lock);
    result = write_metadata(fs, next, closing);
    result = result ? result : write_root(fs, next);
    mutex_lock(&fs->lock);
    return result;
}

static void take_effect(struct fs *fs, const struct summary *next)
{
    /* One more root follows, so that a drive which missed this one is known to be behind, and the images go. */
    if (next->contents_id != fs->summary.contents_id)
        fs_note_change(fs);
    fs->summary = *next;
    fs->commits.log.tail = next->log;
    fs->commits.left_out.count = 0;
    fs->metadata_blobs = run_list_blobs(&fs->runs.list);
    fs->holds_images = fs->images != NULL;
    store_settle(&fs->store, &fs->runs.list, next->contents_id, next->generation);
    condition_wake_all(&fs->commits.finished);

    pins_drain(fs);
    runs_release_retired(&fs->runs);
    pool_release(fs->pool, fs->frozen.frees.items, fs->frozen.frees.count);
}

int checkpoint(struct fs *fs)
{
    struct patience patience = patience_set(PATIENCE_ENDLESS); /* it cannot be taken up again halfway */
    struct summary *next = mem_alloc(sizeof *next);
    int result = next ? fs_failure(fs) : -ENOMEM;
    if (result == 0) {
        begin(fs, next);
        result = make_durable(fs, next);
    }
    if (result == 0) {
        take_effect(fs, next);
        result = apply_patches(fs);
    }
    if (result == 0) {
        condition_wake_all(&fs->changed);
        store_update_index(&fs->store, &fs->lock);
        if (fs->runs.met_loss)
            note_damage(fs, ROOT_INO);
        fs->runs.met_loss = false;
        fs->finished_generation = next->generation;
    } else {
        fs_fail(fs, result, "a checkpoint");
    }
    fs->upkeep.in_checkpoint = false;
    condition_wake_all(&fs->changed);
    free(next);
    *thread_patience() = patience;
    return fs_failure(fs);
}
