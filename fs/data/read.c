#include "fs/data/read.h"

#include "fs/data/ahead.h"
#include "fs/data/load.h"
#include "fs/jobs/damage.h"
#include "fs/learn/hooks.h"
#include "fs/names/inode.h"

#include <unistd.h>

struct reading {
    uint64_t first_block, end_block;
    struct page **pages;
    struct load *loads;
    size_t load_count, most_loads;
    bool in_sequence;
};

struct page *page_in_memory(const struct view *view, unsigned block)
{
    if (view->active && view->active->pages[block])
        return view->active->pages[block];
    if (block % CHUNK_BLOCKS >= view->lengths[block / CHUNK_BLOCKS])
        return zero_page;
    return view->frozen ? view->frozen->pages[block] : NULL;
}

static int add_load(struct fs *fs, struct reading *reading, struct stripe_key where, unsigned first, unsigned count)
{
    struct page **pages = reading->pages + (stripe_first_block(where) + first - reading->first_block);
    if (!reading->loads && !(reading->loads = mem_alloc(reading->most_loads * sizeof *reading->loads)))
        return -ENOMEM;
    struct load *load = &reading->loads[reading->load_count];
    int result = load_prepare(fs, where, load);
    reading->load_count += result == 0;
    load->read.in_sequence = reading->in_sequence;
    for (unsigned i = 0; i < count; i++) {
        if (result == 0 && !pages[i])
            load->read.wanted[(first + i) / CHUNK_BLOCKS] |= (block_set)(1U << (first + i) % CHUNK_BLOCKS);
        else if (result == -ENOENT && !pages[i])
            pages[i] = zero_page; /* a gap between dirty blocks of a new stripe */
    }
    return result == -ENOENT ? 0 : result;
}

static bool any_missing(struct page *const *pages, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (!pages[i])
            return true;
    return false;
}

static int gather_stripe(struct fs *fs, struct reading *reading, struct stripe_key where, bool may_load)
{
    uint64_t from = MAX(reading->first_block, stripe_first_block(where));
    unsigned first = (unsigned)(from - stripe_first_block(where));
    unsigned count = (unsigned)(MIN(reading->end_block, stripe_end_block(where)) - from);
    struct page **pages = reading->pages + (from - reading->first_block);
    if (!may_load)
        return ahead_take(fs, where, first, count, pages);
    if (!any_missing(pages, count))
        return 0;
    struct view view;
    int result = view_stripe(fs, where, &view);
    for (unsigned i = 0; result == 0 && i < count; i++)
        pages[i] = pages[i] ? pages[i] : page_hold(page_in_memory(&view, first + i));
    return result == 0 && any_missing(pages, count) ? add_load(fs, reading, where, first, count) : result;
}

static int gather(struct fs *fs, struct reading *reading, uint64_t ino, bool may_load)
{
    struct inode inode;
    int result = inode_get(fs, ino, &inode);
    size_t stripes = 0;
    for (uint64_t block = reading->first_block; result == 0 && block < reading->end_block; stripes++)
        block = stripe_end_block(stripe_at(&inode, block / CHUNK_BLOCKS));
    reading->most_loads = stripes;
    for (uint64_t block = reading->first_block; result == 0 && block < reading->end_block;) {
        struct stripe_key where = stripe_at(&inode, block / CHUNK_BLOCKS);
        result = gather_stripe(fs, reading, where, may_load);
        block = stripe_end_block(where);
    }
    return result;
}

static int take_loaded(struct reading *reading)
{
    for (const struct load *load = reading->loads; load < reading->loads + reading->load_count; load++) {
        uint64_t start = stripe_first_block(load->where);
        for (uint64_t block = MAX(start, reading->first_block);
             block < MIN(stripe_end_block(load->where), reading->end_block); block++) {
            struct page **page = &reading->pages[block - reading->first_block];
            *page = *page ? *page : page_hold(load->read.pages[block - start]);
        }
    }
    return any_missing(reading->pages, reading->end_block - reading->first_block) ? -EIO : 0;
}

int read_blocks(struct fs *fs, uint64_t ino, uint64_t first_block, size_t count, struct page **pages, bool in_sequence)
{
    struct reading reading = {first_block, first_block + count, pages, .in_sequence = in_sequence};
    int result;
    while ((result = fs->ahead.stripes.count ? gather(fs, &reading, ino, false) : 0) == -EAGAIN)
        ahead_wait(fs);
    result = result ? result : gather(fs, &reading, ino, true);
    if (result == 0 && reading.load_count > 0) {
        result = loads_run(fs, reading.loads, reading.load_count);
        if (result == 0 && (result = take_loaded(&reading)) != 0)
            note_damage(fs, ino);
    }
    loads_free(reading.loads, reading.load_count);
    if (result != 0)
        pages_release(pages, count);
    return result;
}

int fs_read(struct fs *fs, uint64_t ino, uint64_t offset, size_t length, struct fs_data *data)
{
    assert(length <= MAX_IO_BYTES);
    struct inode inode;
    int result = op_begin(fs, OP_READ);
    result = result ? result : inode_get_file(fs, ino, &inode);
    if (result != 0)
        return op_end(fs, result);
    data->skip = offset % BLOCK_BYTES;
    data->length = offset < inode.size ? MIN(length, inode.size - offset) : 0;
    data->page_count = data->length ? DIVIDE_UP(data->skip + data->length, BLOCK_BYTES) : 0;
    memset(data->pages, 0, data->page_count * sizeof *data->pages);
    if (data->page_count > 0) {
        fs->upkeep.last_user_io_ns = monotonic_ns();
        inode_touch_atime(fs, &inode);
        bool in_sequence = ahead_observe(fs, &inode, offset / BLOCK_BYTES, data->page_count);
        struct sample sample = {ino, offset, fs->upkeep.last_user_io_ns, .length = data->length,
                                .in_sequence = in_sequence};
        prefetch_for(fs, &sample);
        result = read_blocks(fs, ino, offset / BLOCK_BYTES, data->page_count, data->pages, in_sequence);
        monitor_note(fs, sample);
    }
    result = op_end(fs, result);
    if (result != 0)
        pages_release(data->pages, data->page_count);
    return result;
}

/* The first block from `*block` on, within its stripe, that is data if `data` and a hole if not. */
static int seek_in_stripe(struct fs *fs, const struct inode *inode, uint64_t *block, bool data)
{
    struct stripe_key where = stripe_at(inode, *block / CHUNK_BLOCKS);
    struct view view;
    int result = view_stripe(fs, where, &view);
    for (; result == 0 && *block < stripe_end_block(where); ++*block)
        if ((*block % CHUNK_BLOCKS < view.lengths[*block / CHUNK_BLOCKS - where.first_chunk]) == data)
            return 0;
    return result ? result : -EAGAIN;
}

static int seek_block(struct fs *fs, uint64_t ino, uint64_t offset, bool data, uint64_t *found)
{
    enum { STRIPES_BETWEEN_PAUSES = 1024 };
    struct inode inode;
    int result = -EAGAIN;
    uint64_t block = offset / BLOCK_BYTES, chunk;
    for (unsigned stripes = 0; result == -EAGAIN; stripes++) {
        if (stripes % STRIPES_BETWEEN_PAUSES == 0) {
            let_others_in(fs);
            if ((result = inode_get_file(fs, ino, &inode)) != 0 || offset >= inode.size)
                return result ? result : -ENXIO;
        }
        if (data && (result = next_stripe(fs, ino, stripe_at(&inode, block / CHUNK_BLOCKS).first_chunk, &chunk)) != 0)
            return result == -ENOENT ? -ENXIO : result;
        block = data ? MAX(block, chunk * CHUNK_BLOCKS) : block;
        result = block * BLOCK_BYTES < inode.size ? seek_in_stripe(fs, &inode, &block, data) : 0;
    }
    *found = MIN(MAX(block * BLOCK_BYTES, offset), inode.size);
    return result == 0 && data && *found == inode.size ? -ENXIO : result;
}

int64_t fs_seek(struct fs *fs, uint64_t ino, uint64_t offset, int whence)
{
    uint64_t found = 0;
    int result = op_begin(fs, OP_READ);
    result = op_end(fs, result ? result : seek_block(fs, ino, offset, whence == SEEK_DATA, &found));
    return result ? result : (int64_t)found;
}
