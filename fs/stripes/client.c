/*
 * The cache's answers to commits and checkpoints.
 *
 * A commit takes the dirty blocks of every file but those that are being written in bulk and that nobody has asked
 * for. So after a crash the pool is as it was at one moment, but for the tails of those.
 */
#include "fs/meta/damage.h"
#include "fs/stripes/frozen.h"
#include "fs/stripes/layout.h"
#include "raid/pool/room.h"

enum { BULK_BLOCKS = 256 };

static bool has_changes(const struct fs *fs)
{
    return fs->cache->active.stripes.count > 0;
}

static bool has_unlogged(const struct fs *fs)
{
    return !list_is_empty(&fs->cache->unlogged);
}

static void add_chunk(struct log_commit *commit, const struct dirty *dirty, unsigned chunk)
{
    struct page *const *pages = dirty->pages + chunk * CHUNK_BLOCKS;
    for (unsigned first = 0, end; dirty->unlogged[chunk] >> first; first = MAX(end, first + 1)) {
        bool holes = pages[first] == zero_page;
        for (end = first; dirty->unlogged[chunk] >> end & 1 && (pages[end] == zero_page) == holes;)
            end++;
        if (end > first)
            log_add_blocks(commit,
                           &(struct log_blocks){dirty->where.ino, dirty->where.first_chunk, dirty->where.width,
                                                chunk * CHUNK_BLOCKS + first, end - first, holes},
                           pages + first);
    }
}

static void add_file(struct fs *fs, struct log_commit *commit, struct file *file)
{
    list_for_each (link, &file->unlogged_stripes) {
        struct dirty *dirty = CONTAINER_OF(link, struct dirty, in_file);
        for (unsigned chunk = 0; chunk < dirty->where.width; chunk++)
            add_chunk(commit, dirty, chunk);
        score_dirty(fs, dirty);
        dirty_mark_logged(file, dirty);
    }
    file->must_log = false;
    list_remove(&file->in_unlogged);
}

static bool add_to_commit(struct fs *fs, struct log_commit *commit)
{
    list_for_each (link, &fs->cache->unlogged) {
        struct file *file = CONTAINER_OF(link, struct file, in_unlogged);
        if (file->must_log || file->unlogged_blocks <= BULK_BLOCKS)
            add_file(fs, commit, file);
    }
    bool flush_first = fs->cache->stripes_unflushed;
    fs->cache->stripes_unflushed = false;
    return flush_first;
}

static bool note_left_out(struct fs *fs)
{
    list_for_each (link, &fs->cache->unlogged)
        if (ARRAY_APPEND(&fs->cache->left_out, CONTAINER_OF(link, struct file, in_unlogged)->ino) != 0)
            return false;
    return true;
}

static void come_to_rest(struct fs *fs)
{
    fs->cache->write_out.paused = true;
    while (fs->cache->write_out.batches_in_flight > 0)
        wait_for_change(fs);
}

static void freeze(struct fs *fs)
{
    struct cache *cache = fs->cache;
    assert(cache->frozen.stripes.count == 0 && cache->write_out.batches_in_flight == 0);
    for (struct dirty *dirty = dirty_first(&cache->active); dirty; dirty = dirty_next(dirty)) {
        score_dirty(fs, dirty);
        dirty_leave_whole_stripes(fs, dirty);
    }
    files_fold(fs);
    cache->frozen = cache->active;
    cache->active = (struct generation){0};
    cache->write_out.paused = false;
    condition_wake_all(&cache->write_out.work);
}

static int store(struct fs *fs, struct totals *totals)
{
    int result = store_frozen_stripes(fs);
    return result ? result : derive_from_frozen(fs, totals);
}

static void release(struct fs *fs)
{
    fs->cache->left_out.count = 0;
    pool_release(fs->pool, fs->cache->frozen.frees.items, fs->cache->frozen.frees.count);
}

static void finish(struct fs *fs, bool has_lost_metadata)
{
    if (has_lost_metadata)
        note_damage(fs, ROOT_INO);
    wake_keeper(fs); /* conversions may have come due */
}

const struct txg_client cache_client = {
    .has_changes = has_changes,
    .has_unlogged = has_unlogged,
    .add_to_commit = add_to_commit,
    .note_left_out = note_left_out,
    .come_to_rest = come_to_rest,
    .freeze = freeze,
    .store = store,
    .write_images = write_images,
    .release = release,
    .patch = apply_patches,
    .finish = finish,
};
