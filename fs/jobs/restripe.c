/*
 * Changing a file's stripe width. The boundary between the two widths moves up the file, by multiples of both. Each
 * step writes new stripes to free space and swaps them in at once, so it is logged like any other whole stripes.
 */
#include "fs/jobs/reshape.h"

#include "fs/file/read.h"
#include "fs/file/truncate.h"
#include "fs/meta/inode.h"
#include "fs/stripes/layout.h"
#include "fs/stripes/reserve.h"
#include "raid/stripe/update.h"

enum { STEP_CHUNKS = 128 };

struct part {
    uint64_t first_chunk;
    unsigned chunks, stripes;
    struct page **pages;
    struct stripe_update *updates;
    struct record *records;
};

static unsigned common_multiple(unsigned a, unsigned b)
{
    unsigned multiple = a;
    while (multiple % b)
        multiple += a;
    return multiple;
}

/* Space that was set aside reads as holes. Giving each chunk a real last block keeps it set aside. */
static int keep_lengths(struct fs *fs, const struct inode *inode, struct part *part)
{
    int result = 0;
    for (unsigned chunk = 0; result == 0 && chunk < part->chunks; chunk++) {
        struct stripe_key where = stripe_at(inode, part->first_chunk + chunk);
        struct view view;
        result = view_stripe(fs, where, &view);
        unsigned length = result ? 0 : view.lengths[part->first_chunk + chunk - where.first_chunk];
        struct page **last = &part->pages[chunk * CHUNK_BLOCKS + MAX(length, 1) - 1];
        if (length && *last == zero_page)
            result = pages_from_bytes(last, zero_page, BLOCK_BYTES);
    }
    return result;
}

static void shape_stripes(struct fs *fs, const struct inode *inode, struct part *part)
{
    struct shaper shaper = shaper_for(fs, 0);
    for (unsigned i = 0; i < part->stripes; i++) {
        struct dirty outline = {.where = {inode->ino, part->first_chunk + i * inode->width, inode->width}};
        struct stripe_update *update = &part->updates[i];
        update->fresh = part->pages + i * inode->width * CHUNK_BLOCKS;
        update->width = inode->width;
        for (unsigned block = 0; block < inode->width * CHUNK_BLOCKS; block++)
            outline.lengths[block / CHUNK_BLOCKS] |= update->fresh[block] != zero_page;
        update->shape = choose_shape(fs, &shaper, inode, &outline, NULL, &part->records[i]);
    }
}

static int swap_in(struct fs *fs, uint64_t ino, struct part *part)
{
    struct inode inode;
    int result = inode_get(fs, ino, &inode);
    uint64_t end = part->first_chunk + part->chunks;
    for (uint64_t chunk = part->first_chunk; result == 0 && chunk < end; chunk += inode.old_width)
        result = stripe_replace(fs, stripe_at(&inode, chunk), NULL);
    inode.boundary_chunk = end;
    for (unsigned i = 0; result == 0 && i < part->stripes; i++) {
        part->records[i].stripe = part->updates[i].stripe;
        finish_record(fs, &inode, &part->updates[i].shape, NULL, &part->records[i]);
        if (stripe_data_blocks(&part->records[i].stripe))
            result = stripe_replace(fs, stripe_at(&inode, part->first_chunk + i * inode.width), &part->records[i]);
    }
    fs->cache->stripes_unflushed = true;
    if (result == 0)
        inode_put(fs, &inode);
    else
        fs->store.failure = result;
    return result;
}

static int rewrite(struct fs *fs, const struct inode *inode, struct part *part)
{
    int result =
        read_blocks(fs, inode->ino, part->first_chunk * CHUNK_BLOCKS, part->chunks * CHUNK_BLOCKS, part->pages, true);
    if (result != 0)
        return result == -EIO ? -ELOST : result;
    if ((result = keep_lengths(fs, inode, part)) != 0)
        return result;
    shape_stripes(fs, inode, part);
    uint64_t generation = fs->txg.generation;
    mutex_unlock(&fs->lock);
    result = stripes_update(fs->pool, part->updates, part->stripes, generation);
    mutex_lock(&fs->lock);
    return result ? result : swap_in(fs, inode->ino, part);
}

static int rewrite_part(struct fs *fs, const struct inode *inode, uint64_t first_chunk, unsigned chunks)
{
    struct part part = {.first_chunk = first_chunk, .chunks = chunks, .stripes = chunks / inode->width};
    part.pages = mem_alloc(chunks * CHUNK_BLOCKS * sizeof *part.pages);
    part.updates = mem_alloc(part.stripes * sizeof *part.updates);
    part.records = mem_alloc(part.stripes * sizeof *part.records);
    fs->meta->gated_ino = inode->ino;
    fs->cache->active.reserved_chunks += chunks;
    int result = part.pages && part.updates && part.records ? rewrite(fs, inode, &part) : -ENOMEM;
    fs->cache->active.reserved_chunks -= chunks;
    fs->meta->gated_ino = 0;
    condition_wake_all(&fs->changed);
    if (part.pages)
        pages_release(part.pages, chunks * CHUNK_BLOCKS);
    free(part.pages);
    free(part.updates);
    free(part.records);
    return result;
}

static int advance_boundary(struct fs *fs, struct inode *inode)
{
    unsigned unit = common_multiple(inode->width, inode->old_width);
    uint64_t first_chunk, next_chunk;
    int result = next_stripe(fs, inode->ino, inode->boundary_chunk, &first_chunk);
    if (result == -ENOENT) {
        inode->old_width = inode->width;
        inode->boundary_chunk = 0;
        inode_put(fs, inode);
        return 0;
    }
    if (result != 0)
        return result;
    first_chunk -= first_chunk % unit;
    unsigned chunks = unit;
    while (chunks + unit <= MIN(STEP_CHUNKS, fs->options.cache_bytes / 8 / CHUNK_BYTES) &&
           has_room(fs, chunks + unit, true) && next_stripe(fs, inode->ino, first_chunk + chunks, &next_chunk) == 0 &&
           next_chunk < first_chunk + chunks + unit)
        chunks += unit;
    return has_room(fs, chunks, true) ? rewrite_part(fs, inode, first_chunk, chunks) : -ENOSPC;
}

int restripe_step(struct fs *fs, struct inode *inode)
{
    unsigned wanted = inode_wanted_width(fs, inode);
    if (inode->width == inode->old_width && inode->width == wanted)
        return 0;
    int result;
    if (inode->truncating) {
        result = truncate_some(fs, inode->ino);
        return result && result != -EMORE ? result : 1;
    }
    if (inode->width == inode->old_width) {
        inode->width = wanted;
        inode_put(fs, inode);
    }
    result = advance_boundary(fs, inode);
    return result ? result : 1;
}
