#include "fs/txg/checkpoint.h"

#include "fs/txg/client.h"
#include "fs/txg/commit.h"

enum { MERGE_ITEMS_PER_CHANGE = 8, MERGE_ITEMS_AT_LEAST = 50000, CACHE_PER_SETTLED_BYTE = 4 };

static void assert_invariants(const struct fs *fs)
{
    const struct txg *txg = &fs->txg;
    bool is_frozen = txg->stage == STAGE_STORING || txg->stage == STAGE_COMMITTING;
    bool is_applying = txg->stage == STAGE_PATCHING || txg->stage == STAGE_INDEXING;
    ASSERT_LOCKED(fs);
    assert(txg->turn_is_taken || !txg->thread);
    assert(txg->summary.generation + 1 + is_frozen == txg->generation);
    assert(txg->finished_generation + is_applying == txg->summary.generation);
    assert(!is_applying || fs->store.tables[LAYER_FROZEN].rows.count == 0);
    assert(txg->pins[!txg->pin_side] == 0);
}

static void enter(struct fs *fs, enum stage stage)
{
    assert(stage == (fs->txg.stage == STAGE_INDEXING ? STAGE_IDLE : fs->txg.stage + 1));
    fs->txg.stage = stage;
    assert_invariants(fs);
}

static void freeze(struct fs *fs)
{
    fs->txg.client->freeze(fs);
    store_freeze(&fs->store);
    fs->txg.generation++;
    fs->txg.checkpoint_wanted = false;
    fs->txg.dirty_since_ns = 0;
    enter(fs, STAGE_STORING);
    condition_wake_all(&fs->changed);
}

static void begin(struct fs *fs, struct summary *next)
{
    enter(fs, STAGE_FREEZING);
    fs->txg.client->come_to_rest(fs);
    *next = fs->txg.summary;
    next->generation = fs->txg.generation;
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

/* Runs without the lock: the frozen layer no longer changes, and the runs belong to the turn. */
static int write_metadata(struct fs *fs, struct summary *next, bool closing)
{
    struct runs *runs = &fs->txg.runs;
    struct run *changes = NULL;
    uint64_t budget = MERGE_ITEMS_AT_LEAST + MERGE_ITEMS_PER_CHANGE * fs->store.tables[LAYER_FROZEN].rows.count;
    int result = runs_retire(runs, fs->txg.images);
    if (result != 0)
        return result;
    fs->txg.images = NULL;
    result = fs->txg.client->write_images(fs, &fs->txg.images);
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
    next->images = name_run(fs->txg.images, next->generation);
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
    return result ? result : pool_commit(fs->pool, payload, length, next->generation - (fs->txg.images != NULL));
}

static int make_durable(struct fs *fs, struct summary *next)
{
    int result = fs_failure(fs);
    result = result ? result : fs->txg.client->store(fs, &next->totals);
    result = result ? result : fs_failure(fs);
    if (result != 0)
        return result;
    enter(fs, STAGE_COMMITTING);
    next->jobs = fs->jobs;
    memcpy(next->costs, fs->costs, sizeof next->costs);
    bool closing = fs->stopping;
    fs->txg.runs.spared = store_begin_merging(&fs->store);
    mutex_unlock(&fs->lock);
    result = write_metadata(fs, next, closing);
    result = result ? result : write_root(fs, next);
    mutex_lock(&fs->lock);
    return result;
}

static void take_effect(struct fs *fs, const struct summary *next)
{
    /* One more root follows, so that a drive which missed this one is known to be behind, and the images go. */
    if (next->contents_id != fs->txg.summary.contents_id)
        fs_note_change(fs);
    fs->txg.summary = *next;
    fs->txg.commits.log.tail = next->log;
    fs->txg.metadata_blobs = run_list_blobs(&fs->txg.runs.list);
    fs->txg.holds_images = fs->txg.images != NULL;
    store_settle(&fs->store, &fs->txg.runs.list, next->contents_id, next->generation);
    enter(fs, STAGE_PATCHING);
    condition_wake_all(&fs->txg.commits.finished);

    pins_drain(fs);
    runs_release_retired(&fs->txg.runs);
    fs->txg.client->release(fs);
}

/*
 * What settles during a rebuild stays in memory. With too much of it, checkpoints wait, and soon so do changes. Nor can
 * a drive be emptied while runs are spared, but the mount's own checkpoint does not wait for that.
 */
static bool must_await_rebuild(struct fs *fs)
{
    if (!fs->store.rebuild.is_running || fs->stopping || fs_failure(fs))
        return false;
    return fs->store.tables[LAYER_SETTLED].memory_bytes > fs->options.cache_bytes / CACHE_PER_SETTLED_BYTE ||
           (fs->txg.thread && pool_health(fs->pool).leaving);
}

static void finish(struct fs *fs)
{
    enter(fs, STAGE_INDEXING);
    condition_wake_all(&fs->changed);
    while (must_await_rebuild(fs))
        wait_on(fs, &fs->store.rebuild.changed);
    store_update_index(&fs->store);
    fs->txg.client->finish(fs, fs->txg.runs.met_loss);
    fs->txg.runs.met_loss = false;
    fs->txg.finished_generation = fs->txg.summary.generation;
    enter(fs, STAGE_IDLE);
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
        result = fs->txg.client->patch(fs);
    }
    if (result == 0)
        finish(fs);
    else
        fs_fail(fs, result, "a checkpoint");
    fs->txg.stage = STAGE_IDLE;
    condition_wake_all(&fs->changed);
    free(next);
    *thread_patience() = patience;
    return fs_failure(fs);
}
