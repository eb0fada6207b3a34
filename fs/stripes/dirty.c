#include "fs/stripes/dirty.h"

#include "fs/meta/inode.h"
#include "fs/stripes/ahead.h"
#include "fs/stripes/layout.h"
#include "fs/txg/commit.h"

static struct dirty *dirty_of(const struct tree_node *node)
{
    return node ? CONTAINER_OF(node, struct dirty, node) : NULL;
}

static int compare_to_dirty(const void *key, const struct tree_node *node)
{
    return compare_stripe_keys(key, &dirty_of(node)->where);
}

static int compare_to_file(const void *key, const struct tree_node *node)
{
    return COMPARE(*(const uint64_t *)key, CONTAINER_OF(node, struct file, node)->ino);
}

struct dirty *dirty_find(const struct generation *generation, uint64_t ino, uint64_t first_chunk)
{
    return dirty_of(tree_find(&generation->stripes, &(struct stripe_key){ino, first_chunk, 0}, compare_to_dirty));
}

struct dirty *dirty_first(const struct generation *generation)
{
    return dirty_of(tree_first(&generation->stripes));
}

struct dirty *dirty_next(const struct dirty *dirty)
{
    return dirty_of(tree_next(&dirty->node));
}

uint64_t *stripe_version(struct fs *fs, struct stripe_key where)
{
    return &fs->cache->versions[(where.ino * 0x9e3779b97f4a7c15 + where.first_chunk) % (STRIPE_VERSIONS - 3)];
}

struct file *file_find(const struct fs *fs, uint64_t ino)
{
    struct tree_node *node = tree_find(&fs->cache->files, &ino, compare_to_file);
    return node ? CONTAINER_OF(node, struct file, node) : NULL;
}

static int file_get(struct fs *fs, uint64_t ino, struct file **found)
{
    *found = file_find(fs, ino);
    if (*found)
        return 0;
    struct inode inode = {0};
    int result = inode_get(fs, ino, &inode); /* replay may meet a stripe before its inode */
    if (result != 0 && result != -ESTALE)
        return result;
    struct file *file = mem_alloc(sizeof *file);
    if (!file)
        return -ENOMEM;
    *file = (struct file){.ino = ino, .trend = inode.trend};
    list_init(&file->unlogged_stripes);
    tree_insert(&fs->cache->files, &ino, &file->node, compare_to_file);
    *found = file;
    return 0;
}

void file_must_log(struct fs *fs, uint64_t ino)
{
    struct file *file = file_find(fs, ino);
    if (file && list_is_linked(&file->in_unlogged))
        file->must_log = true;
    for (size_t i = 0; i < fs->cache->left_out.count; i++)
        if (fs->cache->left_out.items[i] == ino)
            commit_needs_frozen(fs);
}

static void file_free(struct fs *fs, struct file *file)
{
    list_for_each (link, &file->unlogged_stripes)
        list_remove(link);
    list_remove(&file->in_unlogged);
    tree_remove(&fs->cache->files, &file->node);
    free(file);
}

void files_fold(struct fs *fs)
{
    for (struct tree_node *node = tree_first(&fs->cache->files); node; node = tree_next(node)) {
        const struct file *file = CONTAINER_OF(node, struct file, node);
        struct inode inode;
        if (inode_get(fs, file->ino, &inode) != 0 || (!file->more_blocks && inode.trend.lean == file->trend.lean))
            continue;
        inode.blocks += (uint64_t)file->more_blocks;
        inode.trend = file->trend;
        inode_put(fs, &inode);
    }
    files_clear(fs);
}

void files_clear(struct fs *fs)
{
    while (fs->cache->files.root)
        file_free(fs, CONTAINER_OF(fs->cache->files.root, struct file, node));
}

static size_t dirty_bytes(unsigned width)
{
    return sizeof(struct dirty) + width * CHUNK_BLOCKS * sizeof(struct page *);
}

struct dirty *dirty_make(struct generation *generation, struct stripe_key where)
{
    struct dirty *dirty = mem_alloc(dirty_bytes(where.width));
    if (!dirty)
        return NULL;
    dirty->where = where;
    dirty->only_appended = true;
    tree_insert(&generation->stripes, &where, &dirty->node, compare_to_dirty);
    generation->memory_bytes += dirty_bytes(where.width);
    return dirty;
}

void dirty_set_page(struct generation *generation, struct dirty *dirty, unsigned block, struct page *page)
{
    struct page *old = dirty->pages[block];
    int more_data = (page && page != zero_page) - (old && old != zero_page);
    dirty->page_count += (unsigned)((page != NULL) - (old != NULL));
    dirty->data_page_count += (unsigned)more_data;
    generation->memory_bytes += (uint64_t)(more_data * BLOCK_BYTES);
    page_release(old);
    dirty->pages[block] = page;
}

void dirty_set_reserved(struct generation *generation, struct dirty *dirty, unsigned chunks)
{
    generation->reserved_chunks += (uint64_t)chunks - dirty->reserved_chunks;
    dirty->reserved_chunks = chunks;
}

static unsigned count_unlogged(const struct dirty *dirty)
{
    return list_is_linked(&dirty->in_file) ? dirty->counted_unlogged : 0;
}

void dirty_mark_logged(struct file *file, struct dirty *dirty)
{
    file->unlogged_blocks -= count_unlogged(dirty);
    memset(dirty->unlogged, 0, sizeof dirty->unlogged);
    list_remove(&dirty->in_file);
}

void dirty_leave_whole_stripes(struct fs *fs, struct dirty *dirty)
{
    if (list_is_linked(&dirty->in_whole_stripes))
        fs->cache->write_out.waiting_bytes -= (uint64_t)dirty->where.width * CHUNK_BYTES;
    list_remove(&dirty->in_whole_stripes);
}

void dirty_free(struct fs *fs, struct generation *generation, struct dirty *dirty)
{
    if (list_is_linked(&dirty->in_file))
        dirty_mark_logged(file_find(fs, dirty->where.ino), dirty);
    dirty_leave_whole_stripes(fs, dirty);
    if (dirty->flight)
        *dirty->flight = NULL;
    dirty_set_reserved(generation, dirty, 0);
    generation->memory_bytes -= dirty_bytes(dirty->where.width) + (uint64_t)dirty->data_page_count * BLOCK_BYTES;
    pages_release(dirty->pages, dirty->where.width * CHUNK_BLOCKS);
    tree_remove(&generation->stripes, &dirty->node);
    free(dirty);
}

void generation_clear(struct fs *fs, struct generation *generation)
{
    for (struct dirty *dirty; (dirty = dirty_first(generation));)
        dirty_free(fs, generation, dirty);
    ARRAY_FREE(&generation->frees);
}

int record_get(struct fs *fs, enum layer layer, struct stripe_key where, struct record *record)
{
    struct key key = stripe_store_key(where);
    struct span value;
    int result = store_get_from(&fs->store, layer, &key, &value);
    result = result ? result : record_decode(value, record);
    return result == 0 && where.width && record->stripe.width != where.width ? -EUCLEAN : result;
}

/* Leaves the record in `record` if there is one and nothing dirty hides its lengths. */
static int look_at(struct fs *fs, struct stripe_key where, struct view *view, struct record *record)
{
    *view = (struct view){.active = dirty_find(&fs->cache->active, where.ino, where.first_chunk),
                          .frozen = dirty_find(&fs->cache->frozen, where.ino, where.first_chunk),
                          .exists = true};
    if (view->frozen && view->frozen->superseded)
        view->frozen = NULL;
    const struct dirty *top = view->active ? view->active : view->frozen && !view->frozen->stored ? view->frozen : NULL;
    int result = top ? 0 : record_get(fs, LAYER_ACTIVE, where, record);
    view->exists = result == 0;
    for (unsigned chunk = 0; view->exists && chunk < (top ? top->where.width : record->stripe.width); chunk++) {
        view->lengths[chunk] = top ? top->lengths[chunk] : (uint8_t)record->stripe.chunks[chunk].blocks;
        view->chunks_in_use += view->lengths[chunk] > 0;
        view->blocks += view->lengths[chunk];
    }
    return result == -ENOENT ? 0 : result;
}

int view_stripe(struct fs *fs, struct stripe_key where, struct view *view)
{
    struct record record;
    return look_at(fs, where, view, &record);
}

int dirty_get(struct fs *fs, struct stripe_key where, struct dirty **found)
{
    struct view view;
    struct record record;
    struct file *file;
    int result = look_at(fs, where, &view, &record);
    *found = view.active;
    if (result != 0 || view.active)
        return result ? result : view.active->where.width == where.width ? 0 : -EUCLEAN;
    result = file_get(fs, where.ino, &file);
    struct dirty *dirty = result ? NULL : dirty_make(&fs->cache->active, where);
    if (!dirty)
        return result ? result : -ENOMEM;
    memcpy(dirty->base_lengths, view.lengths, sizeof view.lengths);
    memcpy(dirty->lengths, view.lengths, sizeof view.lengths);
    bool from_frozen = view.frozen && !view.frozen->stored;
    dirty->has_score = from_frozen ? view.frozen->has_score : view.exists && !record.stripe.unwritten;
    if (dirty->has_score)
        dirty->score = from_frozen ? view.frozen->score : record.score;
    dirty->on_mirrors = from_frozen ? view.frozen->on_mirrors : view.exists && record.stripe.level == LEVEL_MIRROR;
    dirty->media = from_frozen ? view.frozen->media : media_of(fs, view.exists ? &record.stripe : NULL);
    ahead_forget(fs, where);
    *found = dirty;
    return 0;
}

static unsigned length_with_pages(const struct dirty *dirty, unsigned chunk)
{
    struct page *const *pages = dirty->pages + chunk * CHUNK_BLOCKS;
    unsigned length = CHUNK_BLOCKS;
    while (length > 0 && (pages[length - 1] ? pages[length - 1] == zero_page : length > dirty->base_lengths[chunk]))
        length--;
    return length;
}

void dirty_recount(struct fs *fs, struct dirty *dirty)
{
    struct file *file = file_find(fs, dirty->where.ino);
    unsigned chunks = 0, unlogged = 0;
    for (unsigned chunk = 0; chunk < dirty->where.width; chunk++) {
        unsigned length = length_with_pages(dirty, chunk);
        file->more_blocks += (int64_t)length - dirty->lengths[chunk];
        dirty->lengths[chunk] = (uint8_t)length;
        chunks += length > 0;
        unlogged += count_bits(dirty->unlogged[chunk]);
    }
    dirty_set_reserved(&fs->cache->active, dirty, chunks);
    file->unlogged_blocks += (uint64_t)unlogged - count_unlogged(dirty);
    dirty->counted_unlogged = unlogged;
    if (unlogged && !list_is_linked(&dirty->in_file))
        list_append(&file->unlogged_stripes, &dirty->in_file);
    if (unlogged && !list_is_linked(&file->in_unlogged))
        list_append(&fs->cache->unlogged, &file->in_unlogged);

    bool whole = dirty->data_page_count == dirty->where.width * CHUNK_BLOCKS && !dirty->flight;
    if (whole && !list_is_linked(&dirty->in_whole_stripes)) {
        list_append(&fs->cache->write_out.whole_stripes, &dirty->in_whole_stripes);
        fs->cache->write_out.waiting_bytes += (uint64_t)dirty->where.width * CHUNK_BYTES;
    } else if (!whole) {
        dirty_leave_whole_stripes(fs, dirty);
    }
    ++*stripe_version(fs, dirty->where);
}

int next_stripe(struct fs *fs, uint64_t ino, uint64_t chunk, uint64_t *first_chunk)
{
    struct stripe_key from = {ino, chunk, 0};
    struct key key = stripe_store_key(from);
    struct item item;
    int result = store_seek_from(&fs->store, LAYER_ACTIVE, &key, PREFIX_OF_INODE, &item);
    if (result != 0 && result != -ENOENT)
        return result;
    *first_chunk = result == 0 ? key_id(item.key, 1) : UINT64_MAX;
    const struct generation *const generations[] = {&fs->cache->active, &fs->cache->frozen};
    for (size_t i = 0; i < COUNT_OF(generations); i++) {
        struct dirty *dirty = dirty_of(tree_seek(&generations[i]->stripes, &from, compare_to_dirty));
        while (dirty && dirty->where.ino == ino && dirty->where.first_chunk < *first_chunk && dirty->superseded)
            dirty = dirty_next(dirty);
        if (dirty && dirty->where.ino == ino)
            *first_chunk = MIN(*first_chunk, dirty->where.first_chunk);
    }
    return *first_chunk == UINT64_MAX ? -ENOENT : 0;
}

int record_put(struct fs *fs, enum layer layer, struct stripe_key where, const struct record *record)
{
    struct generation *generation = layer == LAYER_ACTIVE ? &fs->cache->active : &fs->cache->frozen;
    struct key key = stripe_store_key(where);
    struct item item = {.key = span_of(&key)};
    struct row *row = table_seek(&fs->store.tables[layer], item.key);
    struct record earlier;
    if (row && !compare_spans(row_item(row).key, item.key) && row_item(row).value.bytes &&
        record_decode(row_item(row).value, &earlier) == 0) {
        if (ARRAY_RESERVE(&generation->frees, MAX_PIECES) != 0)
            return -ENOMEM;
        generation->frees.count += stripe_extents_not_in(&earlier.stripe, record ? &record->stripe : NULL,
                                                         generation->frees.items + generation->frees.count);
    }
    uint8_t bytes[MAX_RECORD_BYTES];
    if (record)
        item.value = record_encode(record, bytes);
    store_put_in(&fs->store, layer, item);
    return fs->store.failure;
}

int stripe_replace(struct fs *fs, struct stripe_key where, const struct record *record)
{
    struct view view;
    struct file *file;
    int result = view_stripe(fs, (struct stripe_key){where.ino, where.first_chunk, 0}, &view);
    result = result ? result : file_get(fs, where.ino, &file);
    result = result ? result : record_put(fs, LAYER_ACTIVE, where, record);
    if (result != 0)
        return result;
    file->more_blocks += (int64_t)(record ? stripe_data_blocks(&record->stripe) : 0) - view.blocks;
    if (view.active)
        dirty_free(fs, &fs->cache->active, view.active);
    if (view.frozen)
        view.frozen->superseded = true;
    ahead_forget(fs, where);
    ++*stripe_version(fs, where);
    return 0;
}
