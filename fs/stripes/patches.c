/* Patches: their images on the drives, which are a run keyed by stripe and block, and writing them in place. */
#include "fs/stripes/frozen.h"

#include "fs/stripes/dirty.h"
#include "raid/stripe/update.h"

/* Runs without the lock. Once stored, the frozen stripes' pages do not change. */
int write_images(struct fs *fs, struct run **images)
{
    struct run_writer *writer = run_writer_start(fs->pool);
    if (!writer)
        return -ENOMEM;
    int result = 0;
    for (const struct dirty *dirty = dirty_first(&fs->cache->frozen); result == 0 && dirty; dirty = dirty_next(dirty)) {
        for (unsigned block = 0; result == 0 && dirty->page_count && block < dirty->where.width * CHUNK_BLOCKS;
             block++) {
            if (!dirty->pages[block])
                continue;
            struct key key = stripe_store_key(dirty->where);
            key_add_id(&key, block);
            result = run_writer_add(writer, (struct item){span_of(&key), {dirty->pages[block]->bytes, BLOCK_BYTES}});
        }
    }
    return run_writer_finish(writer, images);
}

static int load_image(struct fs *fs, struct item item)
{
    struct stripe_key where = {key_id(item.key, 0), key_id(item.key, 1), 0};
    uint64_t block = key_id(item.key, 2);
    struct dirty *dirty = dirty_find(&fs->cache->frozen, where.ino, where.first_chunk);
    if (!dirty) {
        struct record record;
        int result = record_get(fs, LAYER_SETTLED, where, &record);
        if (result != 0)
            return result == -ENOENT ? -EUCLEAN : result;
        where.width = record.stripe.width;
        if (!(dirty = dirty_make(&fs->cache->frozen, where)))
            return -ENOMEM;
        dirty->stored = true;
    }
    if (block >= dirty->where.width * CHUNK_BLOCKS || item.value.length != BLOCK_BYTES)
        return -EUCLEAN;
    struct page *page;
    int result = pages_from_bytes(&page, item.value.bytes, BLOCK_BYTES);
    if (result == 0)
        dirty_set_page(&fs->cache->frozen, dirty, (unsigned)block, page);
    return result;
}

int load_images(struct fs *fs)
{
    if (!fs->txg.images)
        return 0;
    struct run_reader *reader = run_reader_start(fs->pool, &fs->txg.images, 1);
    int result = reader ? 0 : -ENOMEM;
    for (struct item item; result == 0 && (result = run_reader_next(reader, &item)) == 0;)
        result = load_image(fs, item);
    run_reader_free(reader);
    return result == -ENOENT ? 0 : result;
}

int apply_patches(struct fs *fs)
{
    struct batch batch = {.pool = fs->pool};
    int result = 0;
    for (struct dirty *dirty = dirty_first(&fs->cache->frozen); result == 0 && dirty; dirty = dirty_next(dirty)) {
        struct record record;
        if (dirty->page_count > 0 && (result = record_get(fs, LAYER_SETTLED, dirty->where, &record)) == 0)
            stripe_patch(&batch, &record.stripe, dirty->pages);
    }
    if (result == 0) {
        mutex_unlock(&fs->lock);
        result = batch_run(&batch);
        mutex_lock(&fs->lock);
    }
    batch_destroy(&batch);
    if (result == 0)
        generation_clear(fs, &fs->cache->frozen);
    return result;
}
