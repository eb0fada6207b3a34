#include "fs/store/store.h"

static int rebuild_damaged_index(struct store *store)
{
    log_event(LOG_WARNING, "the index is damaged, and is being rebuilt from the drives");
    /* The filesystem's lock is held, so the wait must have an end. An interrupt would fail more than one call. */
    struct patience patience = patience_set(PATIENCE_LIMITED);
    int result = store_rebuild_index(store);
    *thread_patience() = patience;
    return result;
}

static int seek_in_index(struct store *store, struct span key, struct item *item)
{
    int result = index_seek(store->index, key, item);
    if (result != -EUCLEAN)
        return result;
    result = rebuild_damaged_index(store);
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
    bool had_changes = store->has_changes;
    store_put(store, key, value);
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

void store_update_index(struct store *store, struct mutex *lock)
{
    struct table *settled = &store->tables[LAYER_SETTLED];
    if (settled->rows.count == 0 || store->failure)
        return;
    int result = index_reserve(store->index, settled->rows.count, settled->memory_bytes);
    mutex_unlock(lock);
    result = result ? result : store_write_settled(store);
    mutex_lock(lock);

    if (store->failure)
        return;
    result = result ? result : index_refresh(store->index);
    if (result == -EUCLEAN && rebuild_damaged_index(store) != 0)
        store->failure = -EIO;
    bool is_stuck = result != 0 && result != -EUCLEAN;
    if (is_stuck && !store->index_is_full)
        log_event(LOG_ERR, "%s; nothing new can be stored until that is mended",
                  result == -ENOSPC ? "the disk under the index is full"
                                    : "there is no memory, address space or process to update the index with");
    store->index_is_full = is_stuck;
    if (is_stuck)
        return;
    struct table done = *settled;
    *settled = (struct table){0};
    mutex_unlock(lock);
    table_clear(&done);
    mutex_lock(lock);
}
