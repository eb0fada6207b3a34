#include "fs/stripes/write_out.h"

#include "fs/stripes/draft.h"

/* An HDD seeks twice in each batch, between data and parity. Without seeks, a short batch stays in the CPU's cache. */
enum { HDD_BATCH_BYTES = 32 << 20, SSD_BATCH_BYTES = 4 << 20, BATCHES_AT_ONCE = WRITERS, BATCHES_IN_CACHE = 4 };

struct flight {
    struct dirty *dirty; /* NULL once it is dropped */
    struct draft draft;
    struct page *pages[MAX_STRIPE_BLOCKS];
};

uint64_t batch_bytes(struct fs *fs)
{
    return MIN(fs->options.cache_bytes / 8, media_of(fs, NULL) == MEDIA_HDD ? HDD_BATCH_BYTES : SSD_BATCH_BYTES);
}

static uint64_t whole_bytes(const struct fs *fs)
{
    return fs->cache->write_out.waiting_bytes + fs->cache->write_out.flying_bytes;
}

bool cache_is_full(struct fs *fs)
{
    return fs->cache->active.memory_bytes + fs->cache->frozen.memory_bytes >= fs->options.cache_bytes / 2 ||
           whole_bytes(fs) >= BATCHES_IN_CACHE * batch_bytes(fs);
}

static uint64_t bytes_worth_writing(struct fs *fs)
{
    if (fs->cache->write_out.urgent)
        return 1;
    /* An fsync is likely to wait for them. SSDs can start at once, but HDDs would seek away from the log. */
    if (fs->txg.commits.made_this_generation)
        return media_of(fs, NULL) == MEDIA_SSD ? 1 : batch_bytes(fs);
    /* The first batch goes early, to get the drives started. */
    return fs->cache->write_out.batches_in_flight == 0 ? MIN(batch_bytes(fs), SSD_BATCH_BYTES) : batch_bytes(fs);
}

static bool is_due(struct fs *fs)
{
    const struct write_out *out = &fs->cache->write_out;
    return out->waiting_bytes >= bytes_worth_writing(fs) && out->batches_in_flight < BATCHES_AT_ONCE && !out->paused &&
           !fs_failure(fs);
}

void write_out_if_due(struct fs *fs)
{
    if (fs->cache->write_out.waiting_bytes > 0 && is_due(fs))
        condition_wake_one(&fs->cache->write_out.work);
    if (fs->cache->active.memory_bytes > whole_bytes(fs) + fs->options.cache_bytes / 4)
        request_checkpoint(fs);
}

void wait_for_cache(struct fs *fs)
{
    fs->cache->write_out.urgent = fs->cache->write_out.waiting_bytes > 0 && fs->cache->write_out.batches_in_flight == 0;
    if (whole_bytes(fs) == 0 && !checkpoint_is_running(fs))
        request_checkpoint(fs);
    write_out_if_due(fs);
    wait_for_change(fs);
}

static int in_file_order(const void *left, const void *right)
{
    return compare_stripe_keys(&(*(struct dirty *const *)left)->where, &(*(struct dirty *const *)right)->where);
}

static int take_off(struct fs *fs, struct shaper *shaper, struct dirty *dirty, struct flight *flight,
                    struct stripe_update *update)
{
    score_dirty(fs, dirty);
    int result = draft_begin(fs, LAYER_ACTIVE, shaper, dirty, &flight->draft, update);
    if (result != 0)
        return result;
    dirty_leave_whole_stripes(fs, dirty);
    flight->dirty = dirty;
    dirty->flight = &flight->dirty;
    for (unsigned block = 0; block < dirty->where.width * CHUNK_BLOCKS; block++)
        flight->pages[block] = page_hold(dirty->pages[block]);
    update->fresh = flight->pages;
    return 0;
}

/* Blocks that were written again during the flight go back into the cache, on top of the new record. */
static int keep_newer_blocks(struct fs *fs, struct stripe_key where, struct page **newer, const struct dirty *was)
{
    struct dirty *dirty;
    int result = dirty_get(fs, where, &dirty);
    for (unsigned block = 0; result == 0 && block < where.width * CHUNK_BLOCKS; block++) {
        if (!newer[block])
            continue;
        dirty_set_page(&fs->cache->active, dirty, block, page_hold(newer[block]));
        dirty->unlogged[block / CHUNK_BLOCKS] |= (block_set)(1U << block % CHUNK_BLOCKS);
    }
    if (result != 0)
        return result;
    memcpy(dirty->unscored, was->unscored, sizeof dirty->unscored);
    dirty->score = was->score;
    dirty->only_appended = was->only_appended;
    dirty_recount(fs, dirty);
    /* Replaying the record drops whatever was logged of this stripe before, so these must be in the same commit. */
    file_must_log(fs, where.ino);
    return 0;
}

static int land(struct fs *fs, struct flight *flight, const struct stripe_update *update)
{
    struct dirty was = *flight->dirty;
    struct page *newer[MAX_STRIPE_BLOCKS];
    bool any_newer = false;
    for (unsigned block = 0; block < update->width * CHUNK_BLOCKS; block++) {
        newer[block] =
            flight->dirty->pages[block] == flight->pages[block] ? NULL : page_hold(flight->dirty->pages[block]);
        any_newer |= newer[block] != NULL;
    }
    draft_finish(fs, &flight->draft, update);
    fs->cache->stripes_unflushed = true;
    int result = stripe_replace(fs, was.where, &flight->draft.record);
    if (result == 0 && any_newer)
        result = keep_newer_blocks(fs, was.where, newer, &was);
    if (result != 0)
        fs->store.failure = result;
    pages_release(newer, update->width * CHUNK_BLOCKS);
    return result;
}

static int fly(struct fs *fs, struct flight *flights, struct stripe_update *updates, size_t count)
{
    unsigned pin = pin_take(fs);
    int result = drafts_write(fs, updates, count, fs->txg.generation);
    for (size_t i = 0; result == 0 && i < count; i++) {
        if (flights[i].dirty)
            result = land(fs, &flights[i], &updates[i]);
        else
            stripe_unplace(fs->pool, updates[i].old, &updates[i].stripe);
    }
    pin_give(fs, pin);
    return result;
}

static int write_stripes(struct fs *fs, struct dirty **stripes, size_t count)
{
    struct flight *flights = mem_alloc(count * sizeof *flights);
    struct stripe_update *updates = mem_alloc(count * sizeof *updates);
    struct shaper shaper = shaper_for(fs, 0);
    int result = flights && updates ? 0 : -ENOMEM;
    for (size_t i = 0; result == 0 && i < count; i++)
        result = take_off(fs, &shaper, stripes[i], &flights[i], &updates[i]);
    result = result ? result : fly(fs, flights, updates, count);
    for (size_t i = 0; flights && updates && i < count; i++) {
        if (flights[i].dirty)
            flights[i].dirty->flight = NULL;
        pages_release(flights[i].pages, updates[i].width * CHUNK_BLOCKS);
    }
    free(flights);
    free(updates);
    return result;
}

/* Returns the bytes taken. */
static uint64_t write_batch(struct fs *fs)
{
    struct write_out *out = &fs->cache->write_out;
    ARRAY(struct dirty *) stripes = {0};
    uint64_t bytes = 0, limit = batch_bytes(fs);
    int result = 0;
    for (struct list *link = out->whole_stripes.next; result == 0 && link != &out->whole_stripes && bytes < limit;
         link = link->next) {
        struct dirty *dirty = CONTAINER_OF(link, struct dirty, in_whole_stripes);
        result = ARRAY_APPEND(&stripes, dirty);
        bytes += (uint64_t)dirty->where.width * CHUNK_BYTES;
    }
    ARRAY_SORT(&stripes, in_file_order);
    out->urgent = false;
    out->batches_in_flight++;
    out->flying_bytes += bytes;
    result = result ? result : write_stripes(fs, stripes.items, stripes.count);
    out->batches_in_flight--;
    out->flying_bytes -= bytes;
    ARRAY_FREE(&stripes);
    /* The stripes of an fsync that gave up are still dirty, and go with the next checkpoint. */
    if (result != 0 && !gave_up_waiting(result))
        fs_fail(fs, result, "writing data");
    fs_note_change(fs);
    condition_wake_all(&fs->changed);
    return bytes;
}

bool write_out_work(struct fs *fs)
{
    return is_due(fs) && write_batch(fs) > 0;
}

void write_out_all(struct fs *fs)
{
    struct write_out *out = &fs->cache->write_out;
    uint64_t generation = fs->txg.generation;
    for (int64_t left = (int64_t)out->waiting_bytes;
         left > 0 && out->waiting_bytes > 0 && !out->paused && !fs_obstacle(fs);)
        left -= (int64_t)write_batch(fs);
    /* Batches end about in order, so those that were flying have landed once as many have ended. */
    for (unsigned waits = out->batches_in_flight;
         waits > 0 && out->batches_in_flight > 0 && fs->txg.generation == generation && !fs_obstacle(fs); waits--)
        wait_for_change(fs);
}
