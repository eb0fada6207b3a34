#include "fs/stripes/cache.h"

#include "fs/stripes/ahead.h"
#include "fs/stripes/frozen.h"
#include "fs/stripes/write_out.h"

int cache_create(struct fs *fs)
{
    struct cache *cache = fs->cache = mem_alloc(sizeof *cache);
    if (!cache)
        return -ENOMEM;
    list_init(&cache->unlogged);
    list_init(&cache->write_out.whole_stripes);
    list_init(&cache->ahead.oldest_first);
    list_init(&cache->ahead.jobs);
    fs->txg.client = &cache_client;
    return 0;
}

void cache_destroy(struct fs *fs)
{
    if (!fs->cache)
        return;
    ahead_destroy(fs);
    generation_clear(fs, &fs->cache->active);
    generation_clear(fs, &fs->cache->frozen);
    files_clear(fs);
    ARRAY_FREE(&fs->cache->left_out);
    free(fs->cache);
}

static void work_on(struct fs *fs, bool (*work)(struct fs *fs), struct condition *more)
{
    (void)patience_set(PATIENCE_ENDLESS);
    mutex_lock(&fs->lock);
    while (!fs->cache->workers_dismissed)
        if (!work(fs))
            condition_wait(more, &fs->lock, FOREVER);
    mutex_unlock(&fs->lock);
}

static void writer_main(void *argument)
{
    struct fs *fs = argument;
    work_on(fs, write_out_work, &fs->cache->write_out.work);
}

static void reader_main(void *argument)
{
    struct fs *fs = argument;
    work_on(fs, ahead_work, &fs->cache->ahead.work);
}

bool workers_start(struct fs *fs)
{
    bool started = true;
    for (size_t i = 0; started && i < COUNT_OF(fs->cache->workers); i++)
        started = (fs->cache->workers[i] =
                       i < WRITERS ? thread_start("writer", writer_main, fs) : thread_start("reader", reader_main, fs));
    return started;
}

void workers_stop(struct fs *fs)
{
    struct cache *cache = fs->cache;
    mutex_lock(&fs->lock);
    cache->workers_dismissed = true;
    condition_wake_all(&cache->write_out.work);
    condition_wake_all(&cache->ahead.work);
    mutex_unlock(&fs->lock);
    for (size_t i = 0; i < COUNT_OF(cache->workers); i++)
        if (cache->workers[i])
            thread_join(cache->workers[i]);
}
