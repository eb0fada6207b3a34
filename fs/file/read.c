#include "fs/file/read.h"

#include "fs/file/observer.h"
#include "fs/meta/damage.h"
#include "fs/meta/inode.h"
#include "fs/stripes/ahead.h"
#include "fs/stripes/layout.h"
#include "fs/stripes/load.h"
#include "fs/stripes/operation.h"

#include <unistd.h>

struct reading {
    uint64_t ino, first_block, end_block;
    struct page **pages;
    bool in_sequence;
    int result;
    size_t first_load, load_count;
};

/* What the readings of one batch need from the drives. */
struct loads {
    struct load *items;
    size_t count, capacity;
};

struct page *page_in_memory(const struct view *view, unsigned block)
{
    if (view->active && view->active->pages[block])
        return view->active->pages[block];
    if (block % CHUNK_BLOCKS >= view->lengths[block / CHUNK_BLOCKS])
        return zero_page;
    return view->frozen ? view->frozen->pages[block] : NULL;
}

static int add_load(struct fs *fs, struct reading *reading, struct loads *loads, struct stripe_key where,
                    unsigned first, unsigned count)
{
    struct page **pages = reading->pages + (stripe_first_block(where) + first - reading->first_block);
    if (!loads->items && !(loads->items = mem_alloc(loads->capacity * sizeof *loads->items)))
        return -ENOMEM;
    assert(loads->count < loads->capacity);
    struct load *load = &loads->items[loads->count];
    int result = load_prepare(fs, where, load);
    loads->count += result == 0;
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

/* With no `loads`, takes only what has been read ahead. */
static int gather_stripe(struct fs *fs, struct reading *reading, struct stripe_key where, struct loads *loads)
{
    uint64_t from = MAX(reading->first_block, stripe_first_block(where));
    unsigned first = (unsigned)(from - stripe_first_block(where));
    unsigned count = (unsigned)(MIN(reading->end_block, stripe_end_block(where)) - from);
    struct page **pages = reading->pages + (from - reading->first_block);
    if (!loads)
        return ahead_take(fs, where, first, count, pages);
    if (!any_missing(pages, count))
        return 0;
    struct view view;
    int result = view_stripe(fs, where, &view);
    for (unsigned i = 0; result == 0 && i < count; i++)
        pages[i] = pages[i] ? pages[i] : page_hold(page_in_memory(&view, first + i));
    return result == 0 && any_missing(pages, count) ? add_load(fs, reading, loads, where, first, count) : result;
}

static int gather(struct fs *fs, struct reading *reading, const struct inode *inode, struct loads *loads)
{
    int result = 0;
    for (uint64_t block = reading->first_block; result == 0 && block < reading->end_block;) {
        struct stripe_key where = stripe_at(inode, block / CHUNK_BLOCKS);
        result = gather_stripe(fs, reading, where, loads);
        block = stripe_end_block(where);
    }
    return result;
}

/* May drop the lock. */
static int gather_read_ahead(struct fs *fs, struct reading *reading)
{
    for (struct inode inode; fs->cache->ahead.stripes.count > 0; ahead_wait(fs)) {
        int result = inode_get(fs, reading->ino, &inode);
        if ((result = result ? result : gather(fs, reading, &inode, NULL)) != -ERETRY)
            return result;
    }
    return 0;
}

static void prepare_loads(struct fs *fs, struct reading *readings, size_t count, struct loads *loads)
{
    struct inode inodes[MAX_READS_TOGETHER];
    for (size_t i = 0; i < count; i++) {
        struct reading *reading = &readings[i];
        reading->result = reading->result ? reading->result : inode_get(fs, reading->ino, &inodes[i]);
        for (uint64_t block = reading->first_block; reading->result == 0 && block < reading->end_block;
             loads->capacity++)
            block = stripe_end_block(stripe_at(&inodes[i], block / CHUNK_BLOCKS));
    }
    for (size_t i = 0; i < count; i++) {
        struct reading *reading = &readings[i];
        reading->first_load = loads->count;
        reading->result = reading->result ? reading->result : gather(fs, reading, &inodes[i], loads);
        reading->load_count = loads->count - reading->first_load;
    }
}

static int take_loaded(struct fs *fs, struct reading *reading, const struct load *loads)
{
    for (const struct load *load = loads; load < loads + reading->load_count; load++) {
        uint64_t start = stripe_first_block(load->where);
        for (uint64_t block = MAX(start, reading->first_block);
             block < MIN(stripe_end_block(load->where), reading->end_block); block++) {
            struct page **page = &reading->pages[block - reading->first_block];
            *page = *page ? *page : page_hold(load->read.pages[block - start]);
        }
    }
    if (!any_missing(reading->pages, reading->end_block - reading->first_block))
        return 0;
    note_damage(fs, reading->ino);
    return -EIO;
}

/* Passes over those that have failed already. */
static void run_readings(struct fs *fs, struct reading *readings, size_t count)
{
    struct loads loads = {0};
    for (struct reading *reading = readings; reading < readings + count; reading++)
        reading->result = reading->result ? reading->result : gather_read_ahead(fs, reading);
    prepare_loads(fs, readings, count, &loads);
    int result = loads.count > 0 ? loads_run(fs, loads.items, loads.count) : 0;
    for (struct reading *reading = readings; reading < readings + count; reading++) {
        if (reading->result == 0 && reading->load_count > 0)
            reading->result = result ? result : take_loaded(fs, reading, loads.items + reading->first_load);
        if (reading->result != 0)
            pages_release(reading->pages, reading->end_block - reading->first_block);
    }
    loads_free(loads.items, loads.count);
}

int read_blocks(struct fs *fs, uint64_t ino, uint64_t first_block, size_t count, struct page **pages, bool in_sequence)
{
    struct reading reading = {ino, first_block, first_block + count, pages, .in_sequence = in_sequence};
    run_readings(fs, &reading, 1);
    return reading.result;
}

static struct reading begin_read(struct fs *fs, struct fs_read *read, struct sample *sample)
{
    assert(read->length <= MAX_IO_BYTES);
    struct fs_data *data = &read->data;
    struct inode inode;
    int result = inode_get_file(fs, read->ino, &inode);
    data->skip = read->offset % BLOCK_BYTES;
    data->length = result == 0 && read->offset < inode.size ? MIN(read->length, inode.size - read->offset) : 0;
    data->page_count = data->length ? DIVIDE_UP(data->skip + data->length, BLOCK_BYTES) : 0;
    memset(data->pages, 0, data->page_count * sizeof *data->pages);
    uint64_t first_block = read->offset / BLOCK_BYTES;
    struct reading reading = {read->ino, first_block, first_block + data->page_count, data->pages, .result = result};
    if (data->page_count == 0)
        return reading;
    note_user_request(&fs->meta->demand);
    inode_touch_atime(fs, &inode);
    reading.in_sequence = ahead_observe(fs, &inode, first_block, data->page_count);
    *sample = (struct sample){read->ino, read->offset, fs->meta->demand.last_user_io_ns, .length = data->length,
                              .in_sequence = reading.in_sequence};
    fs->observer->before_read(fs, sample);
    return reading;
}

void fs_read_together(struct fs *fs, struct fs_read *reads, size_t count)
{
    assert(count <= MAX_READS_TOGETHER);
    struct reading readings[MAX_READS_TOGETHER];
    struct sample samples[MAX_READS_TOGETHER] = {0};
    mutex_lock(&fs->lock);
    for (size_t i = 0; i < count; i++)
        readings[i] = begin_read(fs, &reads[i], &samples[i]);
    run_readings(fs, readings, count);
    for (size_t i = 0; i < count; i++)
        if (reads[i].data.page_count > 0)
            fs->observer->after_request(fs, samples[i]);
    int failure = op_end(fs, 0);
    for (size_t i = 0; i < count; i++)
        if ((reads[i].result = failure || readings[i].result == -EOUTAGE ? -EIO : readings[i].result) != 0)
            pages_release(reads[i].data.pages, reads[i].data.page_count);
}

bool fs_has_only_ssds(struct fs *fs)
{
    return media_of(fs, NULL) == MEDIA_SSD;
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
    return result ? result : -EMORE;
}

static int seek_block(struct fs *fs, uint64_t ino, uint64_t offset, bool data, uint64_t *found)
{
    enum { STRIPES_BETWEEN_PAUSES = 1024 };
    struct inode inode;
    int result = -EMORE;
    uint64_t block = offset / BLOCK_BYTES, chunk;
    for (unsigned stripes = 0; result == -EMORE; stripes++) {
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
