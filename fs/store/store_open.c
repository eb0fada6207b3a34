/* Bringing the index into line with the drives. */
#include "fs/store/store.h"

#include <fcntl.h>
#include <unistd.h>

struct feed {
    struct run_reader *reader;
    int failure; /* of the drives, as opposed to the index */
};

static int next_item(void *state, struct item *item)
{
    struct feed *feed = state;
    int result = run_reader_next(feed->reader, item);
    feed->failure = result == -ENOENT ? 0 : result;
    return result;
}

static int build_in(struct store *store, int directory, int *drives_failure)
{
    struct feed feed = {run_reader_start(store->pool, store->durable.items, store->durable.count), 0};
    int result = feed.reader ? index_build(directory, next_item, &feed, &store->stamp, &store->index) : -ENOMEM;
    run_reader_free(feed.reader);
    *drives_failure = result == -ENOMEM ? result : feed.failure;
    return result;
}

/* The file is unlinked at once, and lives on in LMDB's descriptors. */
static int build_under(struct store *store, const char *parent, int *drives_failure)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/adaptfs-index-XXXXXX", parent);
    if (!mkdtemp(path))
        return -errno;
    int directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int result = directory < 0 ? -errno : build_in(store, directory, drives_failure);
    if (directory >= 0) {
        (void)unlinkat(directory, INDEX_FILE_NAME, 0);
        (void)close(directory);
    }
    if (rmdir(path) != 0)
        log_event(LOG_WARNING, "cannot remove %s: %s", path, strerror(errno));
    return result;
}

static int build_anywhere(struct store *store)
{
    const char *const parents[] = {getenv("TMPDIR"), "/var/tmp", "/tmp", "/dev/shm"};
    int drives_failure = 0;
    int result = store->index_directory < 0 ? -ENOENT : build_in(store, store->index_directory, &drives_failure);
    store->index_is_temporary = result != 0;
    if (result != 0 && !drives_failure && store->index_directory >= 0)
        log_event(LOG_WARNING, "cannot write the index (%s); using a temporary one", strerror(-result));
    for (size_t i = 0; result != 0 && !drives_failure && i < COUNT_OF(parents); i++)
        if (parents[i])
            result = build_under(store, parents[i], &drives_failure);
    return result;
}

int store_rebuild_index(struct store *store)
{
    mutex_lock(&store->writer_lock);
    index_close(store->index);
    store->index = NULL;
    int result = build_anywhere(store);
    mutex_unlock(&store->writer_lock);
    return result;
}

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
    return store_rebuild_index(store);
}

void store_close(struct store *store)
{
    for (int layer = 0; layer < LAYER_INDEX; layer++)
        table_clear(&store->tables[layer]);
    index_close(store->index);
    store->index = NULL;
}
