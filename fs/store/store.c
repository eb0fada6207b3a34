#include "fs/store/store.h"

static int replace_damaged_index(struct store *store)
{
    if (!store->index_is_damaged)
        log_event(LOG_WARNING, "the index is damaged, and is being rebuilt from the drives");
    store->index_is_damaged = store->rebuild.is_allowed;
    if (store->rebuild.is_allowed)
        return 0;
    /* The filesystem's lock is held, so the wait must have an end. An interrupt would fail more than one call. */
    struct patience patience = patience_set(PATIENCE_LIMITED);
    int result = rebuild_now(store);
    *thread_patience() = patience;
    return result;
}

/* Whoever would stop the pool by giving up waits for the drives for as long as it takes. */
static int seek_in_runs(struct store *store, struct span key, struct item *item)
{
    if (store_lookup_has_failed(store))
        return -EIO;
    rebuild_if_due(store);
    bool must_succeed = thread_patience()->length == PATIENCE_ENDLESS || store->changed_in == store->lock->tenure;
    struct patience patience = patience_set(must_succeed ? PATIENCE_ENDLESS : thread_patience()->length);
    store->finder = store->finder ? store->finder : run_finder_create(store->pool);
    int result = store->finder ? run_finder_seek(store->finder, &store->durable, key, item) : -ENOMEM;
    *thread_patience() = patience;
    if (result == 0 || result == -ENOENT)
        return result;
    store->failed_in = store->lock->tenure;
    if (must_succeed)
        store->failure = result;
    return result == -EUCLEAN ? -EIO : result;
}

/* The item may be a tombstone. */
static int seek_in_index(struct store *store, struct span key, struct item *item)
{
    assert(!store->rebuild.is_allowed || mutex_is_held(store->lock));
    if (store_lacks_index(store))
        return seek_in_runs(store, key, item);
    int result = index_seek(store->index, key, item);
    if (result != -EUCLEAN)
        return result;
    result = replace_damaged_index(store);
    if (store_lacks_index(store) && result == 0)
        return seek_in_runs(store, key, item);
    result = result ? result : index_seek(store->index, key, item);
    if (result != 0 && result != -ENOENT)
        result = store->failure = -EIO;
    return result;
}

int store_get_from(struct store *store, enum layer layer, const struct key *key, struct span *value)
{
    if (store->failure)
        return -EIO;
    struct item item = {0};
    for (; layer <= LAYER_INDEX; layer++) {
        if (layer < LAYER_INDEX) {
            struct row *row = table_seek(&store->tables[layer], span_of(key));
            if (!row)
                continue;
            item = row_item(row);
        } else {
            int result = seek_in_index(store, span_of(key), &item);
            if (result != 0)
                return result;
        }
        if (compare_spans(item.key, span_of(key)) == 0) {
            *value = item.value;
            return item.value.bytes ? 0 : -ENOENT;
        }
    }
    return -ENOENT;
}

/* The least key in any layer, which may be a tombstone's. */
static int seek_any(struct store *store, enum layer top, struct span key, struct item *least)
{
    int result = seek_in_index(store, key, least);
    for (int layer = LAYER_INDEX - 1; layer >= (int)top && (result == 0 || result == -ENOENT); layer--) {
        struct row *row = table_seek(&store->tables[layer], key);
        if (row && (result != 0 || compare_spans(row_item(row).key, least->key) <= 0)) {
            *least = row_item(row);
            result = 0;
        }
    }
    return result;
}

int store_seek_from(struct store *store, enum layer layer, const struct key *key, size_t prefix, struct item *item)
{
    struct key after;
    for (struct span from = span_of(key); !store->failure; from = span_of(&after)) {
        int result = seek_any(store, layer, from, item);
        if (result != 0)
            return result;
        if (item->key.length < prefix || memcmp(item->key.bytes, key->bytes, prefix) != 0)
            return -ENOENT;
        if (item->value.bytes)
            return 0;
        key_after(&after, item->key);
    }
    return -EIO;
}

int store_next(struct store *store, struct key *key, size_t prefix, struct item *item)
{
    int result = store_seek_from(store, LAYER_ACTIVE, key, prefix, item);
    if (result == 0)
        key_after(key, item->key);
    return result;
}

void store_put_in(struct store *store, enum layer layer, struct item item)
{
    store->changed_in = store->lock->tenure;
    if (store_lookup_has_failed(store) && !store->failure)
        store->failure = -EIO;
    struct row *row = store->failure ? NULL : table_put(&store->tables[layer], item);
    if (!row)
        store->failure = store->failure ? store->failure : -ENOMEM;
    else if (layer == LAYER_ACTIVE)
        list_append(&store->unlogged, &row->unlogged);
    store->has_changes |= layer == LAYER_ACTIVE;
}

void store_put(struct store *store, const struct key *key, struct span value)
{
    value.bytes = value.bytes ? value.bytes : key->bytes; /* empty, which is not deleted */
    store_put_in(store, LAYER_ACTIVE, (struct item){span_of(key), value});
}

void store_put_lazily(struct store *store, const struct key *key, struct span value)
{
    if (store_lookup_has_failed(store))
        return;
    bool had_changes = store->has_changes;
    uint64_t changed_in = store->changed_in;
    store_put(store, key, value);
    store->changed_in = changed_in;
    store->has_changes = had_changes;
}

void store_put_number(struct store *store, const struct key *key, uint64_t value)
{
    uint8_t bytes[8];
    struct writer out = writer_of(bytes, sizeof bytes);
    put_number(&out, sizeof bytes, value);
    store_put(store, key, span_written(&out));
}

int store_get_number(struct store *store, const struct key *key, uint64_t *value)
{
    struct span bytes;
    int result = store_get(store, key, &bytes);
    if (result != 0)
        return result;
    struct reader in = reader_of(bytes.bytes, bytes.length);
    *value = get_number(&in, 8);
    return in.bad ? -EUCLEAN : 0;
}

void store_delete(struct store *store, const struct key *key)
{
    store_put_in(store, LAYER_ACTIVE, (struct item){.key = span_of(key)});
}

void store_freeze(struct store *store)
{
    assert(store->tables[LAYER_FROZEN].rows.count == 0);
    list_for_each (link, &store->unlogged)
        list_remove(link);
    table_absorb(&store->tables[LAYER_FROZEN], &store->tables[LAYER_ACTIVE]);
    store->has_changes = false;
}

size_t store_begin_merging(struct store *store)
{
    store->is_in_checkpoint = true;
    return store->rebuild.is_running ? store->rebuild.runs.count : 0;
}

void store_settle(struct store *store, const struct run_list *durable, uint64_t contents_id, uint64_t generation)
{
    table_absorb(&store->tables[LAYER_SETTLED], &store->tables[LAYER_FROZEN]);
    store->durable = *durable;
    store->stamp.contents_id = contents_id;
    store->stamp.generation = generation;
}

static int next_row(void *state, struct item *item)
{
    struct row **row = state;
    if (!*row)
        return -ENOENT;
    *item = row_item(*row);
    *row = table_next(*row);
    return 0;
}

int store_write_settled(struct store *store)
{
    const struct table *settled = &store->tables[LAYER_SETTLED];
    struct row *row = table_first(settled);
    mutex_lock(&store->writer_lock);
    int result =
        store->index ? index_update(store->index, next_row, &row, settled->rows.count, &store->stamp) : -EUCLEAN;
    mutex_unlock(&store->writer_lock);
    return result;
}

bool store_index_is_behind(const struct store *store)
{
    return !store_lacks_index(store) && store->tables[LAYER_SETTLED].rows.count > 0;
}

/* Returns whether the settled layer is needed no more. */
static bool move_settled_to_index(struct store *store)
{
    const struct table *settled = &store->tables[LAYER_SETTLED];
    int result = index_reserve(store->index, settled->rows.count, settled->memory_bytes);
    if (result == -EUCLEAN && store->rebuild.is_allowed)
        return replace_damaged_index(store) == 0;
    mutex_unlock(store->lock);
    result = result ? result : store_write_settled(store);
    mutex_lock(store->lock);

    if (store->failure || store->index_is_damaged)
        return !store->failure;
    result = result ? result : index_refresh(store->index);
    if (result == -EUCLEAN && replace_damaged_index(store) != 0)
        store->failure = -EIO;
    bool is_stuck = result != 0 && result != -EUCLEAN;
    if (is_stuck && !store->index_is_full)
        log_event(LOG_ERR, "%s; nothing new can be stored until that is mended",
                  result == -ENOSPC ? "the disk under the index is full"
                                    : "there is no memory, address space or process to update the index with");
    return !is_stuck;
}

static void clear_settled(struct store *store)
{
    struct table done = store->tables[LAYER_SETTLED];
    store->tables[LAYER_SETTLED] = (struct table){0};
    mutex_unlock(store->lock);
    table_clear(&done);
    mutex_lock(store->lock);
}

/* A rebuild that is running will need the settled layer. One that has yet to start finds all of it in the runs. */
void store_update_index(struct store *store)
{
    if (store->tables[LAYER_SETTLED].rows.count > 0 && !store->failure) {
        bool must_keep = store->rebuild.is_running;
        store->index_is_full = !store_lacks_index(store) && !move_settled_to_index(store) && !store->failure;
        if (!must_keep && !store->index_is_full)
            clear_settled(store);
    }
    store->is_in_checkpoint = false;
    rebuild_if_due(store);
}
