#include "raid/stripe/mend.h"

struct piece_read {
    struct page *pages[CHUNK_BLOCKS];
    int result;
};

struct rebuild {
    struct stripe_read read;
    struct page *parities[MAX_SEGMENTS][FULL_SPARES][CHUNK_BLOCKS];
};

static block_set wrong_blocks(const struct stripe *stripe, const struct piece *piece, const struct piece_read *read)
{
    block_set all = first_blocks(piece->extent.blocks), wrong = 0;
    if (read->result != 0)
        return all;
    if (piece->is_parity)
        return sum_pages(read->pages, piece->extent.blocks) == stripe->parities[piece->index][piece->which].sum ? 0
                                                                                                                : all;
    unsigned size = cell_blocks(stripe);
    for (unsigned cell = 0; cell * size < piece->extent.blocks; cell++)
        if (sum_cell(stripe, piece->index, read->pages, cell) != stripe->chunks[piece->index].sums[cell])
            wrong |= (block_set)(first_blocks(size) << cell * size);
    return wrong & all;
}

static unsigned stored_pieces(const struct stripe *stripe, struct piece pieces[MAX_PIECES])
{
    return stripe->unwritten ? 0 : stripe_pieces(stripe, pieces);
}

static struct piece_read *judge(struct pool *pool, struct stripe_mend *mend, struct piece_read *read, bool count_errors)
{
    struct piece pieces[MAX_PIECES];
    member_set holders = pool_holders(pool, mend->stripe.generation);
    for (unsigned i = 0, count = stored_pieces(&mend->stripe, pieces); i < count; i++, read++) {
        unsigned member = place_member(pieces[i].extent.start);
        mend->bad[i] = wrong_blocks(&mend->stripe, &pieces[i], read);
        bool was_asked = read->result != -ESILENT && read->result != -ESHUNNED;
        if (mend->bad[i] && count_errors && was_asked && holders & MEMBER_BIT(member))
            pool_count_error(pool, member, read->result ? ERROR_READ : ERROR_CHECKSUM);
    }
    return read;
}

/* A bad sector fails the whole transfer that it is in, so the pieces that failed are read again one by one. */
static int read_pieces(struct pool *pool, const struct stripe_mend *mends, size_t count, struct piece_read *read,
                       bool again)
{
    struct batch batch = {.pool = pool, .separate = again};
    for (const struct stripe_mend *mend = mends; mend < mends + count; mend++) {
        struct piece pieces[MAX_PIECES];
        for (unsigned i = 0, n = stored_pieces(&mend->stripe, pieces); i < n; i++, read++) {
            if (again && read->result != -EIO)
                continue;
            pages_release(read->pages, CHUNK_BLOCKS);
            if (pages_alloc(read->pages, pieces[i].extent.blocks) != 0)
                batch.out_of_memory = true;
            else
                batch_read(&batch, pieces[i].extent.start, read->pages, pieces[i].extent.blocks, &read->result);
        }
    }
    int result = batch_run(&batch);
    batch_destroy(&batch);
    return result;
}

int stripes_inspect(struct pool *pool, struct stripe_mend *mends, size_t count, bool count_errors)
{
    struct piece pieces[MAX_PIECES];
    size_t piece_count = 0;
    for (size_t i = 0; i < count; i++)
        piece_count += stored_pieces(&mends[i].stripe, pieces);
    struct piece_read *reads = mem_alloc(piece_count * sizeof *reads), *next = reads;
    if (!reads)
        return -ENOMEM;
    int result = read_pieces(pool, mends, count, reads, false);
    result = result ? result : read_pieces(pool, mends, count, reads, true);
    for (size_t i = 0; result == 0 && i < count; i++)
        next = judge(pool, &mends[i], next, count_errors);
    for (size_t i = 0; i < piece_count; i++)
        pages_release(reads[i].pages, CHUNK_BLOCKS);
    free(reads);
    return result;
}

bool stripe_assume_stale(struct pool *pool, struct stripe_mend *mend)
{
    struct piece pieces[MAX_PIECES];
    struct health health = pool_health(pool);
    member_set stale = health.working & ~pool_holders(pool, mend->stripe.generation);
    member_set sore = health.sore & health.working & ~health.whole;
    bool any = false;
    for (unsigned i = stored_pieces(&mend->stripe, pieces); i-- > 0;) {
        member_set member = MEMBER_BIT(place_member(pieces[i].extent.start));
        if (stale & member || (sore & member && pool_is_sore(pool, pieces[i].extent))) {
            mend->bad[i] = first_blocks(pieces[i].extent.blocks);
            any = true;
        }
    }
    return any;
}

static void start_rebuild(struct batch *batch, const struct stripe_mend *mend, struct rebuild *rebuild)
{
    const struct stripe *stripe = &mend->stripe;
    struct piece pieces[MAX_PIECES];
    rebuild->read = (struct stripe_read){.stripe = stripe, .in_sequence = true};
    member_set holders = pool_holders(batch->pool, stripe->generation);
    for (unsigned i = stored_pieces(stripe, pieces); i-- > 0;) {
        const struct piece *piece = &pieces[i];
        rebuild->read.quiet |= mend->bad[i] && holders & MEMBER_BIT(place_member(piece->extent.start));
        if (!piece->is_parity)
            rebuild->read.wanted[piece->index] |= mend->bad[i];
        else if (mend->bad[i])
            for (unsigned chunk = segment_start(stripe, piece->index); chunk < segment_end(stripe, piece->index);
                 chunk++)
                rebuild->read.wanted[chunk] = first_blocks(stripe->chunks[chunk].blocks);
    }
    stripe_read_start(batch, &rebuild->read);
}

static bool has_whole_segment(const struct stripe_read *read, unsigned segment)
{
    for (unsigned chunk = segment_start(read->stripe, segment); chunk < segment_end(read->stripe, segment); chunk++)
        for (unsigned block = 0; block < read->stripe->chunks[chunk].blocks; block++)
            if (!read->pages[chunk * CHUNK_BLOCKS + block])
                return false;
    return true;
}

/* The piece's true contents, with NULL for blocks that are lost. */
static int contents_of(struct rebuild *rebuild, const struct piece *piece, struct page ***pages)
{
    if (!piece->is_parity) {
        *pages = rebuild->read.pages + piece->index * CHUNK_BLOCKS;
        return 0;
    }
    *pages = rebuild->parities[piece->index][piece->which];
    if ((*pages)[0] || !has_whole_segment(&rebuild->read, piece->index))
        return 0;
    return segment_make_parities(rebuild->read.stripe, piece->index, rebuild->read.pages,
                                 rebuild->parities[piece->index]);
}

static int finish_rebuild(struct batch *batch, struct stripe_mend *mend, struct rebuild *rebuild)
{
    struct piece pieces[MAX_PIECES];
    int result = stripe_read_finish(batch->pool, &rebuild->read);
    mend->lost_blocks = stripe_read_lost_blocks(&rebuild->read);
    mend->met_damage = rebuild->read.damaged;
    for (unsigned i = stored_pieces(&mend->stripe, pieces); result == 0 && i-- > 0;) {
        struct page **pages = NULL;
        place start = pieces[i].extent.start;
        result = mend->bad[i] ? contents_of(rebuild, &pieces[i], &pages) : 0;
        for (unsigned block = 0; result == 0 && pages && block < pieces[i].extent.blocks; block++) {
            if (!(mend->bad[i] >> block & 1) || !pages[block])
                continue;
            mend->mended_blocks += (rebuild->read.holders & MEMBER_BIT(place_member(start))) != 0;
            batch_write(batch, start + block, &pages[block], 1);
        }
    }
    return result;
}

/* Only what is to be written is kept, which leaves the memory to the next reads. */
static void release_sources(const struct stripe_mend *mend, struct rebuild *rebuild)
{
    struct piece pieces[MAX_PIECES];
    bool is_written[MAX_WIDTH] = {0};
    for (unsigned i = stored_pieces(&mend->stripe, pieces); i-- > 0;) {
        if (!pieces[i].is_parity)
            is_written[pieces[i].index] |= mend->bad[i] != 0;
        else if (!mend->bad[i])
            pages_release(rebuild->parities[pieces[i].index][pieces[i].which], CHUNK_BLOCKS);
    }
    for (unsigned chunk = 0; chunk < mend->stripe.width; chunk++)
        if (!is_written[chunk])
            pages_release(rebuild->read.pages + chunk * CHUNK_BLOCKS, CHUNK_BLOCKS);
}

static void release_rebuilds(struct rebuild *rebuilds, size_t count)
{
    for (struct rebuild *rebuild = rebuilds; rebuild < rebuilds + count; rebuild++) {
        for (unsigned segment = 0; rebuild->read.stripe && segment < stripe_segments(rebuild->read.stripe); segment++)
            for (unsigned which = 0; which < FULL_SPARES; which++)
                pages_release(rebuild->parities[segment][which], CHUNK_BLOCKS);
        stripe_read_release(&rebuild->read);
    }
}

static bool has_bad_blocks(const struct stripe_mend *mend)
{
    for (unsigned i = 0; i < MAX_PIECES; i++)
        if (mend->bad[i])
            return true;
    return false;
}

static int read_sources(struct batch *batch, const struct stripe_mend *mends, struct rebuild *rebuilds, size_t count,
                        struct mutex *reading)
{
    if (reading)
        mutex_lock(reading);
    for (size_t i = 0; i < count; i++)
        if (has_bad_blocks(&mends[i]))
            start_rebuild(batch, &mends[i], &rebuilds[i]);
    int result = batch_run(batch);
    if (reading)
        mutex_unlock(reading);
    return result;
}

static int mend_all(struct pool *pool, struct stripe_mend *mends, size_t count, struct mutex *reading)
{
    struct rebuild *rebuilds = mem_alloc(count * sizeof *rebuilds);
    if (!rebuilds)
        return -ENOMEM;
    struct batch batch = {.pool = pool};
    int result = read_sources(&batch, mends, rebuilds, count, reading);
    for (size_t i = 0; result == 0 && i < count; i++) {
        if (!has_bad_blocks(&mends[i]))
            continue;
        result = finish_rebuild(&batch, &mends[i], &rebuilds[i]);
        release_sources(&mends[i], &rebuilds[i]);
    }
    result = result ? result : batch_run(&batch);
    batch_destroy(&batch);
    release_rebuilds(rebuilds, count);
    free(rebuilds);
    return result;
}

int stripes_mend(struct pool *pool, struct stripe_mend *mends, size_t count)
{
    return mend_all(pool, mends, count, NULL);
}

int stripes_rebuild(struct pool *pool, struct stripe_mend *mends, size_t count, struct mutex *reading)
{
    int result = mend_all(pool, mends, count, reading);
    for (size_t i = 0; result == 0 && i < count; i++) {
        unsigned lost_blocks = mends[i].met_damage ? stripe_mend_in_passing(pool, &mends[i].stripe) : 0;
        mends[i].lost_blocks = MAX(mends[i].lost_blocks, lost_blocks);
    }
    return result;
}

unsigned stripe_mend_in_passing(struct pool *pool, const struct stripe *stripe)
{
    struct stripe_mend *mend = mem_alloc(sizeof *mend);
    if (!mend)
        return 0;
    mend->stripe = *stripe;
    struct patience patience = patience_set(PATIENCE_NONE);
    int result = stripes_inspect(pool, mend, 1, false);
    result = result ? result : stripes_mend(pool, mend, 1);
    *thread_patience() = patience;
    unsigned lost_blocks = result ? 0 : mend->lost_blocks;
    free(mend);
    return lost_blocks;
}
