#include "raid/stripe/update.h"

#include "raid/pool/outage.h"
#include "raid/stripe/mend.h"

static block_set fresh_blocks(const struct stripe_update *update, unsigned chunk)
{
    block_set blocks = 0;
    for (unsigned block = 0; update->fresh && block < CHUNK_BLOCKS; block++)
        blocks |= (block_set)((update->fresh[chunk * CHUNK_BLOCKS + block] != NULL) << block);
    return blocks;
}

static unsigned old_blocks(const struct stripe_update *update, unsigned chunk)
{
    return update->old ? update->old->chunks[chunk].blocks : 0;
}

static bool is_hole(const struct stripe_update *update, unsigned chunk, unsigned block)
{
    struct page *fresh = update->fresh ? update->fresh[chunk * CHUNK_BLOCKS + block] : NULL;
    return fresh ? fresh == zero_page : block >= old_blocks(update, chunk);
}

static void measure_chunks(struct stripe_update *update)
{
    bool was_unwritten = update->old && update->old->unwritten;
    update->stripe.width = update->width;
    update->stripe.unwritten = was_unwritten && !update->fresh;
    for (unsigned chunk = 0; chunk < update->width; chunk++) {
        unsigned blocks = CHUNK_BLOCKS;
        while (blocks > 0 && is_hole(update, chunk, blocks - 1))
            blocks--;
        update->stripe.chunks[chunk].blocks = blocks;
        block_set fresh = fresh_blocks(update, chunk) & first_blocks(blocks);
        bool rewritten = blocks != old_blocks(update, chunk) || (blocks && fresh == first_blocks(blocks)) ||
                         was_unwritten != update->stripe.unwritten;
        update->staying |= (chunk_set)(!rewritten << chunk);
        update->changed |= (chunk_set)((rewritten || fresh) << chunk);
    }
}

static bool is_new(const struct stripe_update *update, unsigned chunk, place where)
{
    for (unsigned copy = 0; old_blocks(update, chunk) && copy < stripe_copies(update->old); copy++)
        if (update->old->chunks[chunk].copies[copy] == where)
            return false;
    return true;
}

static bool is_new_parity(const struct stripe_update *update, unsigned segment, unsigned which)
{
    return segment_blocks(&update->stripe, segment) &&
           (!update->old ||
            update->old->parities[segment][which].where != update->stripe.parities[segment][which].where);
}

static bool needs_new_parity(const struct stripe_update *update, unsigned segment)
{
    for (unsigned which = 0; which < update->stripe.spares; which++)
        if (is_new_parity(update, segment, which))
            return true;
    return false;
}

/* Whether all of the chunk must be in memory: to be written somewhere, for parity, or for new checksums. */
static bool needs_contents(const struct stripe_update *update, unsigned chunk)
{
    const struct stripe *stripe = &update->stripe;
    for (unsigned copy = 0; copy < stripe_copies(stripe); copy++)
        if (is_new(update, chunk, stripe->chunks[chunk].copies[copy]))
            return true;
    if (stripe->level != update->old->level)
        return true;
    return stripe->level == LEVEL_PARITY &&
           (update->changed >> chunk & 1 || needs_new_parity(update, chunk / stripe->segment_width));
}

static int plan(struct pool *pool, struct stripe_update *update)
{
    int result = stripe_place(pool, update->old, &update->stripe, &update->shape, update->staying, update->changed);
    update->placed = result == 0;
    update->read.stripe = update->old ? update->old : &update->stripe;
    update->read.in_sequence = true;
    for (unsigned chunk = 0; update->placed && update->old && chunk < update->width; chunk++) {
        unsigned blocks = update->stripe.chunks[chunk].blocks;
        bool needed = blocks && needs_contents(update, chunk);
        update->read.wanted[chunk] = needed ? first_blocks(blocks) & ~fresh_blocks(update, chunk) : 0;
    }
    return result;
}

static void unplace(struct pool *pool, struct stripe_update *update)
{
    if (update->placed)
        stripe_unplace(pool, update->old, &update->stripe);
    update->placed = false;
}

static void skip(struct pool *pool, struct stripe_update *update)
{
    unplace(pool, update);
    update->stripe = *update->old;
    update->skipped = true;
}

/*
 * Some of the old blocks are lost, and parity cannot be made without them. The fresh blocks must be stored all the
 * same, so the stripe becomes a mirror, where each lost block can have a checksum of its own that nothing matches.
 */
static int salvage(struct pool *pool, struct stripe_update *update)
{
    update->met_loss = true;
    if (!update->fresh) {
        skip(pool, update);
        return 0;
    }
    unplace(pool, update);
    stripe_read_release(&update->read);
    update->shape.level = LEVEL_MIRROR;
    update->staying = 0;
    update->read.quiet = true;
    int result = plan(pool, update);
    return result ? result : stripe_read_now(pool, &update->read);
}

/* Makes the pages of the read into the new contents of the stripe. Returns the blocks that are lost. */
static block_set gather_chunk(struct stripe_update *update, unsigned chunk, bool whole)
{
    struct page **pages = update->read.pages + chunk * CHUNK_BLOCKS;
    block_set lost = 0;
    for (unsigned block = 0; block < update->stripe.chunks[chunk].blocks; block++) {
        struct page *fresh = update->fresh ? update->fresh[chunk * CHUNK_BLOCKS + block] : NULL;
        if (fresh) {
            page_release(pages[block]);
            pages[block] = page_hold(fresh);
        } else if (whole && !pages[block]) {
            lost |= (block_set)((block < old_blocks(update, chunk)) << block);
            pages[block] = zero_page;
        }
    }
    return lost;
}

static void write_chunk(struct batch *batch, struct stripe_update *update, unsigned index)
{
    struct stripe *stripe = &update->stripe;
    struct chunk *chunk = &stripe->chunks[index];
    struct page **pages = update->read.pages + index * CHUNK_BLOCKS;
    bool whole = needs_contents(update, index);
    block_set lost = gather_chunk(update, index, whole),
              fresh = fresh_blocks(update, index) & first_blocks(chunk->blocks);
    for (unsigned cell = 0; cell < DIVIDE_UP(chunk->blocks, cell_blocks(stripe)); cell++) {
        if (whole || fresh >> cell & 1)
            chunk->sums[cell] = sum_cell(stripe, index, pages, cell) ^ (lost >> cell & 1 ? UINT32_MAX : 0);
        else
            chunk->sums[cell] = update->old->chunks[index].sums[cell];
    }
    for (unsigned copy = 0; copy < stripe_copies(stripe); copy++) {
        if (is_new(update, index, chunk->copies[copy]))
            batch_write(batch, chunk->copies[copy], pages, chunk->blocks);
        else
            update->patches[index] = fresh;
    }
}

static int write_parities(struct batch *batch, struct stripe_update *update, unsigned segment)
{
    struct stripe *stripe = &update->stripe;
    unsigned blocks = segment_blocks(stripe, segment);
    if (needs_new_parity(update, segment) &&
        segment_make_parities(stripe, segment, update->read.pages, update->parities[segment]) != 0)
        return -ENOMEM;
    for (unsigned which = 0; blocks && which < stripe->spares; which++) {
        struct parity *parity = &stripe->parities[segment][which];
        if (is_new_parity(update, segment, which)) {
            parity->sum = sum_pages(update->parities[segment][which], blocks);
            batch_write(batch, parity->where, update->parities[segment][which], blocks);
        } else {
            parity->sum = update->old->parities[segment][which].sum;
        }
    }
    return 0;
}

static void count_placed(struct stripe_update *update)
{
    for (unsigned block = 0; update->fresh && block < update->width * CHUNK_BLOCKS; block++)
        if (update->fresh[block] && update->fresh[block] != zero_page)
            update->fresh_bytes += BLOCK_BYTES;
    if (update->placed_bytes)
        atomic_fetch_add(update->placed_bytes, update->fresh_bytes);
}

static int start_update(struct batch *batch, struct stripe_update *update)
{
    measure_chunks(update);
    int result = plan(batch->pool, update);
    if (result == -ENOSPC && !update->fresh) {
        skip(batch->pool, update);
        return 0;
    }
    if (result != 0)
        return result;
    count_placed(update);
    if (update->old && !update->stripe.unwritten)
        stripe_read_start(batch, &update->read);
    return 0;
}

static int finish_update(struct batch *batch, struct stripe_update *update, uint64_t generation)
{
    if (update->skipped)
        return 0;
    if (update->stripe.unwritten) {
        update->stripe.generation = generation;
        return 0;
    }
    int result = stripe_read_finish(batch->pool, &update->read);
    /* The bad piece may be one that stays. */
    if (result == 0 && update->read.damaged)
        update->met_loss = stripe_mend_in_passing(batch->pool, update->read.stripe) > 0;
    if (result == 0 && stripe_read_lost_blocks(&update->read))
        result = salvage(batch->pool, update);
    if (result != 0 || update->skipped)
        return result;
    update->stripe.generation = generation;
    for (unsigned chunk = 0; chunk < update->width; chunk++)
        if (update->stripe.chunks[chunk].blocks)
            write_chunk(batch, update, chunk);
    for (unsigned segment = 0; result == 0 && segment < stripe_segments(&update->stripe); segment++)
        result = write_parities(batch, update, segment);
    return result;
}

static void release_pages(struct stripe_update *update)
{
    stripe_read_release(&update->read);
    for (unsigned segment = 0; segment < DIVIDE_UP(update->width, 2); segment++)
        for (unsigned which = 0; which < FULL_SPARES; which++)
            pages_release(update->parities[segment][which], CHUNK_BLOCKS);
}

int stripes_update(struct pool *pool, struct stripe_update *updates, size_t count, uint64_t generation)
{
    struct batch batch = {.pool = pool};
    int result = 0;
    for (size_t i = 0; result == 0 && i < count; i++)
        result = start_update(&batch, &updates[i]);
    result = result ? result : batch_run(&batch);
    for (size_t i = 0; result == 0 && i < count; i++)
        result = finish_update(&batch, &updates[i], generation);
    result = result ? result : batch_run(&batch);
    batch_destroy(&batch);
    for (size_t i = 0; i < count; i++) {
        release_pages(&updates[i]);
        if (result != 0)
            unplace(pool, &updates[i]);
    }
    return result;
}

void stripe_patch(struct batch *batch, const struct stripe *stripe, struct page **pages)
{
    mutex_lock(&batch->pool->lock);
    note_spares_locked(batch->pool, stripe_members(stripe), stripe->spares); /* it may be from before the mount */
    mutex_unlock(&batch->pool->lock);
    for (unsigned chunk = 0; chunk < stripe->width; chunk++)
        for (unsigned block = 0; block < stripe->chunks[chunk].blocks; block++)
            for (unsigned copy = 0; pages[chunk * CHUNK_BLOCKS + block] && copy < stripe_copies(stripe); copy++)
                batch_write(batch, stripe->chunks[chunk].copies[copy] + block, &pages[chunk * CHUNK_BLOCKS + block], 1);
}
