/* Storing the frozen generation's stripes. */
#include "fs/stripes/frozen.h"

#include "fs/meta/damage.h"
#include "fs/stripes/draft.h"
#include "fs/stripes/write_out.h"

/* An unmount does not wait for more conversions than this. The rest stay in the queue for the next mount. */
enum { MAX_BATCH_STRIPES = 512, CONVERSIONS_WHEN_CLOSING = 64 };

struct task {
    struct dirty *dirty;
    struct draft draft;
};

struct tasks {
    struct task *items;
    struct stripe_update *updates;
    size_t count, capacity;
};

static int prepare(struct fs *fs, struct shaper *shaper, struct dirty *dirty, struct task *task,
                   struct stripe_update *update)
{
    task->dirty = dirty;
    int result = draft_begin(fs, LAYER_FROZEN, shaper, dirty, &task->draft, update);
    update->fresh = result == 0 && (dirty->page_count > 0 || !update->old) ? dirty->pages : NULL;
    return result;
}

static int finish(struct fs *fs, struct task *task, const struct stripe_update *update)
{
    struct dirty *dirty = task->dirty;
    draft_finish(fs, &task->draft, update);
    if (update->met_loss)
        note_damage_in(fs, LAYER_FROZEN, dirty->where.ino);
    int result =
        record_put(fs, LAYER_FROZEN, dirty->where, stripe_data_blocks(&update->stripe) ? &task->draft.record : NULL);
    if (result != 0)
        return result;
    for (unsigned block = 0; block < dirty->where.width * CHUNK_BLOCKS; block++)
        if (dirty->pages[block] && !(update->patches[block / CHUNK_BLOCKS] >> block % CHUNK_BLOCKS & 1))
            dirty_set_page(&fs->cache->frozen, dirty, block, NULL);
    dirty->stored = true;
    /* Its images are still to be written, and are fewer than its chunks. */
    dirty_set_reserved(&fs->cache->frozen, dirty,
                       MIN(dirty->reserved_chunks, DIVIDE_UP(dirty->page_count, CHUNK_BLOCKS)));
    return 0;
}

static int store_batch(struct fs *fs, struct shaper *shaper, struct tasks *tasks, struct dirty **next)
{
    int result = 0;
    uint64_t bytes = 0, limit = batch_bytes(fs), generation = fs->txg.generation - 1;
    for (tasks->count = 0; result == 0 && *next && tasks->count < tasks->capacity && bytes < limit; tasks->count++) {
        for (unsigned chunk = 0; chunk < (*next)->where.width; chunk++)
            bytes += (uint64_t)(*next)->lengths[chunk] * BLOCK_BYTES;
        result = prepare(fs, shaper, *next, &tasks->items[tasks->count], &tasks->updates[tasks->count]);
        *next = dirty_next(*next);
    }
    if (result != 0)
        return result;
    result = drafts_write(fs, tasks->updates, tasks->count, generation);
    for (size_t i = 0; result == 0 && i < tasks->count; i++)
        result = finish(fs, &tasks->items[i], &tasks->updates[i]);
    condition_wake_all(&fs->changed);
    return result;
}

int store_frozen_stripes(struct fs *fs)
{
    struct dirty *next = dirty_first(&fs->cache->frozen);
    if (!next)
        return 0;
    struct tasks tasks = {.capacity = MIN(fs->cache->frozen.stripes.count, MAX_BATCH_STRIPES)};
    tasks.items = mem_resize(NULL, tasks.capacity * sizeof *tasks.items);
    tasks.updates = mem_resize(NULL, tasks.capacity * sizeof *tasks.updates);
    struct shaper shaper = shaper_for(fs, fs->stopping ? CONVERSIONS_WHEN_CLOSING : UINT_MAX);
    int result = tasks.items && tasks.updates ? 0 : -ENOMEM;
    while (result == 0 && next)
        result = store_batch(fs, &shaper, &tasks, &next);
    free(tasks.items);
    free(tasks.updates);
    return result;
}
