/* fallocate: setting space aside, punching holes and zeroing ranges, a stripe at a time. */
#include "fs/file/write.h"
#include "fs/meta/inode.h"
#include "fs/stripes/layout.h"
#include "fs/stripes/reserve.h"
#include "raid/pool/room.h"

#include <linux/falloc.h>

enum { STRIPES_BETWEEN_PAUSES = 256 };

struct span_of_file {
    uint64_t ino, offset, end;
};

typedef int range_step(struct fs *fs, struct change *change, const struct inode *inode, uint64_t *offset, uint64_t end);

static int punch_step(struct fs *fs, struct change *change, const struct inode *inode, uint64_t *offset, uint64_t end)
{
    uint64_t chunk;
    int result = next_stripe(fs, inode->ino, stripe_at(inode, *offset / CHUNK_BYTES).first_chunk, &chunk);
    if (result == -ENOENT || (result == 0 && chunk * CHUNK_BYTES >= end)) {
        *offset = end;
        return 0;
    }
    if (result != 0)
        return result;
    struct stripe_key where = stripe_at(inode, chunk);
    uint64_t start = chunk * CHUNK_BYTES, stop = stripe_end_block(where) * BLOCK_BYTES;
    if (*offset <= start && end >= stop)
        result = stripe_replace(fs, where, NULL);
    else
        result = change_bytes(fs, change, inode, MAX(*offset, start), MIN(end, stop), NULL);
    *offset = result ? *offset : stop;
    return result;
}

static unsigned length_to_cover(struct stripe_key where, unsigned chunk, uint64_t offset, uint64_t end)
{
    uint64_t start = (where.first_chunk + chunk) * CHUNK_BYTES;
    return offset < start + CHUNK_BYTES && end > start ? (unsigned)DIVIDE_UP(MIN(end - start, CHUNK_BYTES), BLOCK_BYTES)
                                                       : 0;
}

/* The stripe gets its places now and its contents later, so this costs no I/O. */
static int set_stripe_aside(struct fs *fs, struct change *change, const struct inode *inode, struct stripe_key where,
                            uint64_t offset, uint64_t end)
{
    struct dirty outline = {.where = where};
    struct record record = {.stripe = {.width = where.width, .unwritten = true, .generation = fs->txg.generation}};
    unsigned chunks = 0;
    for (unsigned chunk = 0; chunk < where.width; chunk++) {
        record.stripe.chunks[chunk].blocks = outline.lengths[chunk] =
            (uint8_t)length_to_cover(where, chunk, offset, end);
        chunks += outline.lengths[chunk] > 0;
    }
    int result = change_admit(fs, change, chunks, true);
    if (result != 0)
        return result;
    struct shaper shaper = shaper_for(fs, 0);
    struct shape shape = choose_shape(fs, &shaper, inode, &outline, NULL, &record);
    result = stripe_place(fs->pool, NULL, &record.stripe, &shape, 0, UINT16_MAX);
    if (result == 0 && (result = stripe_replace(fs, where, &record)) != 0)
        stripe_unplace(fs->pool, NULL, &record.stripe);
    return result;
}

/* A chunk holds a prefix of its blocks, so writing the last one gives it all before that too. */
static int lengthen_chunk(struct fs *fs, struct change *change, const struct inode *inode, uint64_t last_block)
{
    struct page *page;
    int result = pages_from_bytes(&page, zero_page, BLOCK_BYTES);
    if (result != 0)
        return result;
    result = change_bytes(fs, change, inode, last_block * BLOCK_BYTES, (last_block + 1) * BLOCK_BYTES, &page);
    page_release(page);
    return result;
}

static int reserve_step(struct fs *fs, struct change *change, const struct inode *inode, uint64_t *offset, uint64_t end)
{
    struct stripe_key where = stripe_at(inode, *offset / CHUNK_BYTES);
    struct view view;
    int result = view_stripe(fs, where, &view);
    if (result == 0 && !view.exists)
        result = set_stripe_aside(fs, change, inode, where, *offset, end);
    for (unsigned chunk = 0; result == 0 && view.exists && chunk < where.width; chunk++) {
        unsigned length = length_to_cover(where, chunk, *offset, end);
        if (length > view.lengths[chunk])
            result = lengthen_chunk(fs, change, inode, (where.first_chunk + chunk) * CHUNK_BLOCKS + length - 1);
    }
    *offset = result ? *offset : stripe_end_block(where) * BLOCK_BYTES;
    return result;
}

static int for_each_stripe(struct fs *fs, struct span_of_file span, range_step *step)
{
    struct change change = {0};
    int result = 0;
    for (unsigned steps = 1; span.offset < span.end && (result == 0 || result == -ERETRY); steps++) {
        struct inode inode;
        if (steps % STRIPES_BETWEEN_PAUSES == 0)
            let_others_in(fs);
        result = change_begin(fs, span.ino, &inode);
        result = result ? result : step(fs, &change, &inode, &span.offset, span.end);
        change.waits = result ? change.waits : 0;
        fs_note_change(fs);
    }
    change_release(&change);
    return result;
}

static int finish(struct fs *fs, struct span_of_file span, int mode)
{
    struct inode inode;
    int result;
    while ((result = change_begin(fs, span.ino, &inode)) == -ERETRY)
        continue;
    if (result != 0)
        return result;
    if (!(mode & FALLOC_FL_KEEP_SIZE))
        inode.size = MAX(inode.size, span.end);
    inode.mtime = inode.ctime = time_now();
    inode_put(fs, &inode);
    return 0;
}

/* A request that could never be met is refused before it has filled the pool. */
static int check_could_fit(struct fs *fs, struct span_of_file span)
{
    struct inode inode;
    int result = inode_get_file(fs, span.ino, &inode);
    if (result != 0 || inode.policy.tolerate < FULL_SPARES)
        return result;
    struct capacity capacity = pool_capacity(fs->pool, UINT64_MAX, inode.width, 0);
    return (span.end - span.offset) / CHUNK_BYTES > capacity.total_chunks ? -ENOSPC : 0;
}

int fs_fallocate(struct fs *fs, uint64_t ino, int mode, uint64_t offset, uint64_t length)
{
    int action = mode & ~FALLOC_FL_KEEP_SIZE;
    if (action != 0 && action != FALLOC_FL_ZERO_RANGE && mode != (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE))
        return -EOPNOTSUPP;
    bool reserves = action != FALLOC_FL_PUNCH_HOLE;
    if (reserves && (offset > MAX_FILE_BYTES || length > MAX_FILE_BYTES - offset))
        return -EFBIG;
    offset = MIN(offset, MAX_FILE_BYTES);
    struct span_of_file span = {ino, offset, offset + MIN(length, MAX_FILE_BYTES - offset)};
    int result = op_begin(fs, OP_CHANGE);
    if (result == 0 && reserves)
        result = check_could_fit(fs, span);
    if (result == 0 && action != 0)
        result = for_each_stripe(fs, span, punch_step);
    if (result == 0 && reserves)
        result = for_each_stripe(fs, span, reserve_step);
    return op_end(fs, result ? result : finish(fs, span, mode));
}
