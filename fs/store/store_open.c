/* Bringing the index into line with the drives. */
#include "fs/store/store.h"

static int catch_up(struct store *store)
{
    struct table *settled = &store->tables[LAYER_SETTLED];
    struct run_reader *reader = run_reader_start(store->pool, &store->durable.items[store->durable.count - 1], 1);
    int result = reader ? 0 : -ENOMEM;
    for (struct item item; result == 0 && (result = run_reader_next(reader, &item)) == 0;)
        result = table_put(settled, item) ? 0 : -ENOMEM;
    run_reader_free(reader);
    result = result == -ENOENT ? index_reserve(store->index, settled->rows.count, settled->memory_bytes) : result;
    result = result ? result : store_write_settled(store);
    table_clear(settled);
    return result ? result : index_refresh(store->index);
}

/* A small index is there in a moment, and then the mount can tell of a failure. */
static int rebuild_in_background(struct store *store, unsigned wait_ms)
{
    mutex_lock(store->lock);
    store->index_is_damaged = store->index != NULL;
    rebuild_if_due(store);
    int result = rebuild_await(store, monotonic_ns() + wait_ms * NS_PER_MS);
    if (store->rebuild.is_running)
        log_event(LOG_NOTICE, "the index is being rebuilt in the background, and the pool is slower until then");
    mutex_unlock(store->lock);
    return result;
}

int store_open(struct store *store, const struct store_place *where)
{
    struct index_stamp found;
    list_init(&store->unlogged);
    store->index_directory = where->directory;
    bool ours = where->directory >= 0 && index_open(where->directory, true, &store->index, &found) == 0 &&
                !memcmp(found.pool_uuid, store->stamp.pool_uuid, sizeof found.pool_uuid);
    store->index_history = INDEX_MATCHED;
    if (ours && found.contents_id == store->stamp.contents_id)
        return 0;
    /* A run that was merged into the oldest has lost its tombstones, and cannot bring an index forward. */
    store->index_history = INDEX_CAUGHT_UP;
    if (ours && found.contents_id == where->previous_id && store->durable.count > 1 && catch_up(store) == 0)
        return 0;
    store->index_history = ours && found.generation > store->stamp.generation ? INDEX_WAS_AHEAD : INDEX_REBUILT;
    return store->rebuild.is_allowed ? rebuild_in_background(store, where->wait_ms) : rebuild_now(store);
}

void store_close(struct store *store)
{
    rebuild_stop(store);
    run_finder_free(store->finder);
    store->finder = NULL;
    for (int layer = 0; layer < LAYER_INDEX; layer++)
        table_clear(&store->tables[layer]);
    index_close(store->index);
    store->index = NULL;
}
