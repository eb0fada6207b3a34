#include "fs/file/write.h"

#include "fs/file/observer.h"
#include "fs/file/read.h"
#include "fs/file/truncate.h"
#include "fs/meta/inode.h"
#include "fs/stripes/reserve.h"
#include "fs/stripes/write_out.h"

/* The blocks of one stripe that a change touches. */
struct range {
    struct stripe_key where;
    struct view view;
    uint64_t offset, end;
    unsigned first, count;
};

void change_release(struct change *change)
{
    for (size_t i = 0; i < COUNT_OF(change->edges); i++)
        pages_release(&change->edges[i].page, 1);
}

static int wait_and_retry(struct fs *fs, void (*wait)(struct fs *fs))
{
    int result = fs_obstacle(fs);
    if (result == 0)
        wait(fs);
    return result ? result : -ERETRY;
}

int change_begin(struct fs *fs, uint64_t ino, struct inode *inode)
{
    int result = op_continue(fs, OP_CHANGE);
    result = result ? result : inode_get_file(fs, ino, inode);
    if (result != 0)
        return result;
    if (fs->meta->gated_ino == ino)
        return wait_and_retry(fs, wait_for_change);
    if (!inode->truncating)
        return 0;
    result = truncate_some(fs, ino);
    let_others_in(fs);
    return result && result != -EMORE ? result : -ERETRY;
}

int change_admit(struct fs *fs, struct change *change, unsigned more_chunks, bool grows)
{
    if (cache_is_full(fs))
        return wait_and_retry(fs, wait_for_cache);
    if ((more_chunks == 0 && !grows) || has_room(fs, more_chunks, grows))
        return 0;
    int result = make_room(fs, more_chunks, grows, &change->waits);
    return result ? result : -ERETRY;
}

static int old_contents(struct fs *fs, struct edge *edge, const struct range *range, unsigned block, struct page **page)
{
    uint64_t file_block = stripe_first_block(range->where) + block, version = *stripe_version(fs, range->where);
    *page = page_in_memory(&range->view, block);
    if (!*page && edge->page && edge->block == file_block && edge->version == version)
        *page = edge->page;
    if (*page)
        return 0;
    pages_release(&edge->page, 1);
    *edge = (struct edge){.block = file_block, .version = version};
    int result = read_blocks(fs, range->where.ino, file_block, 1, &edge->page, false);
    return result ? result : -ERETRY;
}

/* Fills the parts of the range's block number `i` that the change leaves alone. `*page` is NULL if it writes zeros. */
static int complete_block(struct fs *fs, struct edge *edge, const struct inode *inode, const struct range *range,
                          unsigned i, struct page **page)
{
    uint64_t start = (stripe_first_block(range->where) + range->first + i) * BLOCK_BYTES;
    size_t from = MAX(range->offset, start) - start, to = MIN(range->end - start, BLOCK_BYTES);
    struct page *old = zero_page;
    if (from == 0 && to == BLOCK_BYTES)
        return 0;
    int result = start < inode->size && (from > 0 || range->end < inode->size)
                     ? old_contents(fs, edge, range, range->first + i, &old)
                     : 0;
    if (result != 0 || (!*page && old == zero_page))
        return result;
    if (!*page && (result = pages_from_bytes(page, zero_page, BLOCK_BYTES)) != 0)
        return result;
    memcpy((*page)->bytes, old->bytes, from);
    memcpy((*page)->bytes + to, old->bytes + to, BLOCK_BYTES - to);
    return 0;
}

static int admit_range(struct fs *fs, struct change *change, const struct range *range, bool has_data)
{
    unsigned chunks = range->view.chunks_in_use, end = range->first + range->count;
    bool grows = false;
    for (unsigned chunk = range->first / CHUNK_BLOCKS; has_data && chunk * CHUNK_BLOCKS < end; chunk++) {
        chunks += range->view.lengths[chunk] == 0;
        grows |= MIN(end - chunk * CHUNK_BLOCKS, CHUNK_BLOCKS) > range->view.lengths[chunk];
    }
    unsigned reserved = range->view.active ? range->view.active->reserved_chunks : 0;
    return change_admit(fs, change, chunks > reserved ? chunks - reserved : 0, grows);
}

/* Whether the write goes on from the end of the stripe's data, perhaps by filling up the file's last block. */
static bool appends(const struct inode *inode, const struct range *range)
{
    unsigned data_end = 0;
    for (unsigned chunk = 0; chunk < range->where.width; chunk++)
        data_end = range->view.lengths[chunk] ? chunk * CHUNK_BLOCKS + range->view.lengths[chunk] : data_end;
    return range->first == data_end || (range->first + 1 == data_end && range->end > inode->size);
}

static void install(struct fs *fs, struct dirty *dirty, const struct range *range, struct page **pages, bool is_write)
{
    for (unsigned i = 0; i < range->count; i++) {
        unsigned block = range->first + i;
        block_set bit = (block_set)(1U << block % CHUNK_BLOCKS);
        if (!pages[i] && block % CHUNK_BLOCKS >=
                             MAX(dirty->lengths[block / CHUNK_BLOCKS], dirty->base_lengths[block / CHUNK_BLOCKS]))
            continue;
        dirty_set_page(&fs->cache->active, dirty, block, pages[i] ? pages[i] : zero_page);
        pages[i] = NULL;
        dirty->unlogged[block / CHUNK_BLOCKS] |= bit;
        dirty->unscored[block / CHUNK_BLOCKS] |= is_write ? bit : 0;
    }
    dirty_recount(fs, dirty);
    write_out_if_due(fs);
}

static bool has_blocks_in(const struct range *range)
{
    for (unsigned block = range->first; block < range->first + range->count; block++)
        if (block % CHUNK_BLOCKS < range->view.lengths[block / CHUNK_BLOCKS])
            return true;
    return false;
}

int change_bytes(struct fs *fs, struct change *change, const struct inode *inode, uint64_t offset, uint64_t end,
                 struct page **pages)
{
    struct range range = {.where = stripe_at(inode, offset / CHUNK_BYTES), .offset = offset, .end = end};
    range.first = (unsigned)(offset / BLOCK_BYTES - stripe_first_block(range.where));
    range.count = (unsigned)(DIVIDE_UP(end, BLOCK_BYTES) - offset / BLOCK_BYTES);
    int result = view_stripe(fs, range.where, &range.view);
    if (result != 0 || (!pages && !has_blocks_in(&range)))
        return result;
    struct page *zeros[MAX_STRIPE_BLOCKS], **fresh = pages ? pages : memset(zeros, 0, sizeof zeros);
    struct dirty *dirty;
    result = admit_range(fs, change, &range, pages != NULL);
    result = result ? result : complete_block(fs, &change->edges[0], inode, &range, 0, &fresh[0]);
    if (result == 0 && range.count > 1)
        result = complete_block(fs, &change->edges[1], inode, &range, range.count - 1, &fresh[range.count - 1]);
    result = result ? result : dirty_get(fs, range.where, &dirty);
    if (result == 0) {
        dirty->only_appended &= !pages || appends(inode, &range);
        install(fs, dirty, &range, fresh, pages != NULL);
    }
    if (!pages)
        pages_release(zeros, range.count);
    return result;
}

static int write_step(struct fs *fs, struct change *change, uint64_t ino, uint64_t *offset, uint64_t end,
                      struct page **pages)
{
    struct inode inode;
    int result = change_begin(fs, ino, &inode);
    if (result != 0)
        return result;
    end = MIN(end, stripe_end_block(stripe_at(&inode, *offset / CHUNK_BYTES)) * BLOCK_BYTES);
    result = change_bytes(fs, change, &inode, *offset, end, pages);
    if (result != 0)
        return result;
    inode.mtime = inode.ctime = time_now();
    inode.size = MAX(inode.size, end);
    inode_put(fs, &inode);
    *offset = end;
    change->waits = 0;
    return 0;
}

/* The copy is the costly part of a write, so it is made before the lock is taken. */
static int copy_in(struct page **pages, size_t count, size_t skip, const uint8_t *bytes, size_t length)
{
    int result = pages_alloc(pages, count);
    for (size_t first = 0, end; result == 0 && first < count; first = end, skip = 0) {
        for (end = first + 1; end < count && pages[end] == pages[end - 1] + 1;)
            end++;
        size_t part = MIN(length, (end - first) * BLOCK_BYTES - skip);
        memcpy((uint8_t *)pages[first] + skip, bytes, part);
        bytes += part;
        length -= part;
    }
    return result;
}

ssize_t fs_write(struct fs *fs, uint64_t ino, uint64_t offset, const void *bytes, size_t length)
{
    assert(length <= MAX_IO_BYTES);
    if (length == 0 || offset >= MAX_FILE_BYTES)
        return length ? -EFBIG : 0;
    length = MIN(length, MAX_FILE_BYTES - offset);
    struct page *pages[MAX_IO_BYTES / BLOCK_BYTES + 1];
    size_t count = DIVIDE_UP(offset % BLOCK_BYTES + length, BLOCK_BYTES);
    int result = copy_in(pages, count, offset % BLOCK_BYTES, bytes, length);
    if (result != 0)
        return result;
    struct change change = {0};
    uint64_t at = offset;
    mutex_lock(&fs->lock);
    uint64_t start_ns = note_user_request(&fs->meta->demand);
    while (at < offset + length && (result == 0 || result == -ERETRY))
        result = write_step(fs, &change, ino, &at, offset + length, pages + (at / BLOCK_BYTES - offset / BLOCK_BYTES));
    at = fs->store.failure ? offset : at;
    if (at > offset)
        fs->observer->after_request(fs, (struct sample){ino, offset, start_ns, .length = at - offset, .write = true});
    result = op_end(fs, result);
    change_release(&change);
    pages_release(pages, count);
    return at > offset ? (ssize_t)(at - offset) : result;
}
