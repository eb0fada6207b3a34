#include "fs/mount/open.h"
#include "fs/jobs/keeper.h"

#include "fs/file/truncate.h"
#include "fs/meta/references.h"
#include "fs/mount/replay.h"
#include "fs/mount/threads.h"
#include "fs/stripes/frozen.h"
#include "fs/txg/checkpoint.h"
#include "policy/miners/miner.h"

enum { DEFAULT_TIMEOUT_MS = 30000, DEFAULT_COLD_AFTER_S = 86400, DEFAULT_INDEX_WAIT_MS = 1000 };

struct fs_options fs_default_options(void)
{
    return (struct fs_options){.index_directory = -1,
                               .cache_bytes = DEFAULT_CACHE_BYTES,
                               .timeout_ms = DEFAULT_TIMEOUT_MS,
                               .cold_after_s = DEFAULT_COLD_AFTER_S,
                               .index_wait_ms = DEFAULT_INDEX_WAIT_MS,
                               .prefetch_miner = miner_kind_named("probability-graph")};
}

bool fs_is_writable(const struct fs *fs)
{
    return fs->writable;
}

static int explain(int result, const char *what, struct error *error)
{
    if (result == -EIO)
        return FAIL(error, EIO, "cannot read %s: all three copies of a part are missing or damaged; bring back a drive",
                    what);
    if (result == -EUCLEAN || result == -EEXIST || result == -ERANGE)
        return FAIL(error, EUCLEAN, "%s is inconsistent; run 'adaptfs fsck --repair'", what);
    return result < 0 ? FAIL(error, -result, "cannot load %s: %s", what, error_text(result)) : 0;
}

static int load_run(struct fs *fs, const struct run_pointer *pointer, struct run **run)
{
    int result = run_load(fs->pool, pointer, run);
    return result ? result : run_claim(fs->pool, *run);
}

static int load_runs(struct fs *fs)
{
    struct run_list *list = &fs->txg.runs.list;
    int result = 0;
    for (size_t i = 0; result == 0 && i < fs->txg.summary.run_count; i++) {
        result = load_run(fs, &fs->txg.summary.runs[i], &list->items[i]);
        list->count += list->items[i] != NULL;
    }
    if (result == 0 && fs->txg.summary.images.blob_count > 0)
        result = load_run(fs, &fs->txg.summary.images, &fs->txg.images);
    fs->txg.holds_images = fs->txg.images != NULL;
    fs->txg.metadata_blobs = run_list_blobs(list);
    return result;
}

static int open_store(struct fs *fs, bool is_mount)
{
    struct store *store = &fs->store;
    store->rebuild.is_allowed = is_mount;
    store->rebuild.rest_ms = is_mount ? fs->options.index_rest_ms : 0;
    store->durable = fs->txg.runs.list;
    store->stamp =
        (struct index_stamp){.contents_id = fs->txg.summary.contents_id, .generation = fs->txg.summary.generation};
    memcpy(store->stamp.pool_uuid, fs->pool->root.pool_uuid, UUID_BYTES);
    return store_open(store, &(struct store_place){fs->options.index_directory, fs->txg.summary.previous_id,
                                                   fs->options.index_wait_ms});
}

static void start_from_summary(struct fs *fs)
{
    const struct summary *summary = &fs->txg.summary;
    fs->txg.generation = summary->generation + 1;
    fs->txg.finished_generation = summary->generation;
    fs->next_ino = summary->next_ino;
    fs->jobs = summary->jobs;
    memcpy(fs->costs, summary->costs, sizeof fs->costs);
    /* The old log must stay as it is until a checkpoint has stored what it holds, and names the new one. */
    fs->txg.commits.log.tail = fs->txg.commits.log.head = summary->log;
    fs->txg.commits.log.head.nonce = random_id();
    fs->txg.commits.log.head.end = 0;
    fs->txg.commits.gap_until = fs->txg.generation;
}

static void destroy(struct fs *fs)
{
    cache_destroy(fs);
    if (fs->meta)
        references_clear(fs);
    free(fs->meta);
    keeper_destroy(fs);
    store_close(&fs->store);
    runs_destroy(&fs->txg.runs);
    run_free(NULL, fs->txg.images);
    pool_close(fs->pool);
    free(fs);
}

static int load(struct pool *pool, const struct fs_options *options, bool is_mount, struct fs **loaded,
                struct error *error)
{
    struct fs *fs = mem_alloc(sizeof *fs);
    if (!fs) {
        pool_close(pool);
        return FAIL(error, ENOMEM, "out of memory");
    }
    fs->options = *options;
    fs->pool = fs->txg.runs.pool = fs->store.pool = pool;
    fs->store.lock = &fs->lock;
    list_init(&fs->txg.turn_queue);
    bool has_layers = (fs->meta = mem_alloc(sizeof *fs->meta)) && cache_create(fs) == 0 && jobs_install(fs) == 0;
    int result = has_layers ? 0 : FAIL(error, ENOMEM, "out of memory");
    result = result ? result
                    : explain(summary_decode(pool->root.payload, pool->root.payload_bytes, &fs->txg.summary),
                              "the root", error);
    start_from_summary(fs);
    result = result ? result : explain(load_runs(fs), "the metadata", error);
    result = result ? result : explain(open_store(fs, is_mount), "the metadata", error);
    mutex_lock(&fs->lock); /* the index may be handed over at any moment */
    result = result ? result : explain(load_images(fs), "the pending overwrites", error);
    mutex_unlock(&fs->lock);
    if (result != 0)
        destroy(fs);
    else
        *loaded = fs;
    return result;
}

int fs_load(struct pool *pool, const struct fs_options *options, struct fs **loaded, struct error *error)
{
    return load(pool, options, false, loaded, error);
}

int fs_load_space(struct fs *fs, struct error *error)
{
    struct key key = key_of(KEY_SPACE, 0);
    struct item item;
    int result;
    while ((result = store_next(&fs->store, &key, PREFIX_OF_KIND, &item)) == 0) {
        uint8_t bitmap[GROUP_BITMAP_BYTES];
        uint64_t member = key_id(item.key, 0);
        result = member < MAX_MEMBERS ? space_map_decode(item.value, bitmap) : -EUCLEAN;
        result = result ? result : space_claim_group(&fs->pool->members[member].space, key_id(item.key, 1), bitmap);
        if (result != 0)
            break;
    }
    return result == -ENOENT ? 0 : explain(result, "the space map", error);
}

int fs_start_writing(struct fs *fs, bool replayed, struct error *error)
{
    /*
     * The new epoch's root says where replay ended. A commit beyond that may turn up later, on a drive that is away
     * now, and by then the blocks that it names may have been used for something else.
     */
    struct root *root = &fs->pool->root;
    mutex_lock(&fs->pool->lock);
    root->payload_bytes = (unsigned)summary_encode(&fs->txg.summary, root->members, root->payload);
    mutex_unlock(&fs->pool->lock);
    int result = pool_activate(fs->pool, error);
    if (result != 0)
        return result;
    fs->txg.epoch = fs->pool->root.version.epoch;
    fs->writable = true;
    result = apply_patches(fs);
    if (result != 0)
        fs_fail(fs, result, "finishing the last checkpoint");
    /* With much to store, the mount does not wait. Only an fsync has to. */
    else if (replayed)
        request_checkpoint(fs);
    else
        result = checkpoint(fs);
    return result ? FAIL(error, -result, "cannot write to the pool: %s", error_text(result)) : 0;
}

int fs_recover(struct fs *fs, struct error *error)
{
    mutex_lock(&fs->lock);
    int commits = replay_log(fs, fs->pool->writable), result = explain(commits, "the log", error);
    if (result == 0 && fs->pool->writable)
        result = fs_start_writing(fs, commits > 0, error);
    mutex_unlock(&fs->lock);
    return result;
}

int fs_start(struct fs *fs, struct error *error)
{
    return threads_start(fs) ? 0 : FAIL(error, EAGAIN, "cannot start a thread");
}

static void report_state(struct fs *fs)
{
    struct health health = pool_health(fs->pool);
    mutex_lock(&fs->pool->lock);
    for_each_member (member, health.members & ~health.whole)
        log_event(LOG_WARNING, "the pool is degraded: drive %s %s", fs->pool->root.records[member].name,
                  fault_text(fs->pool->root.records[member].fault));
    mutex_unlock(&fs->pool->lock);
    if (!fs->writable && !fs->options.read_only)
        log_event(LOG_WARNING,
                  "only %u of %u drives are here, which is no majority, so the pool is read-only; "
                  "-o force allows writing",
                  count_bits(health.working), count_bits(health.members));
    if (fs->store.index_history == INDEX_WAS_AHEAD)
        log_event(LOG_WARNING, "the index is newer than the drives: they were rolled back, and later changes are gone");
}

int fs_open(int pool_directory, const struct fs_options *options, struct fs **opened, struct error *error)
{
    struct pool *pool;
    struct fs *fs;
    struct pool_options how = {.writable = !options->read_only,
                               .force = options->force,
                               .lock = true,
                               .timeout_ms = options->timeout_ms,
                               .patience_ms = options->patience_ms,
                               .backlog_bytes = options->cache_bytes / 4};
    int result = pool_open(pool_directory, &how, &pool, error);
    result = result ? result : load(pool, options, true, &fs, error);
    if (result != 0)
        return result;
    mutex_lock(&fs->lock);
    result = fs_load_space(fs, error);
    mutex_unlock(&fs->lock);
    result = result ? result : fs_recover(fs, error);
    if (result == 0)
        report_state(fs);
    result = result ? result : fs_start(fs, error);
    if (result != 0)
        (void)fs_close(fs);
    else
        *opened = fs;
    return result;
}

/* Files that were deleted while open have no users now. What a few steps cannot remove waits for the next mount. */
static void store_the_rest(struct fs *fs)
{
    references_clear(fs);
    runs_cancel_merge(&fs->txg.runs);
    if (!fs_failure(fs) && truncate_step(fs) != 0)
        fs_fail(fs, -EIO, "deleting a file");
    while ((has_unsaved_changes(fs) || fs->store.tables[LAYER_ACTIVE].rows.count > 0) && checkpoint(fs) == 0)
        continue;
    if (!fs_failure(fs) && !fs->store.index_is_full)
        store_update_index(&fs->store); /* one that has just been rebuilt may be behind */
}

int fs_close(struct fs *fs)
{
    threads_stop(fs);
    rebuild_stop(&fs->store);
    mutex_lock(&fs->lock);
    if (fs->writable)
        store_the_rest(fs);
    int result = fs->writable ? fs_failure(fs) : 0;
    mutex_unlock(&fs->lock);
    destroy(fs);
    return result;
}
