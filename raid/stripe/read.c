#include "raid/stripe/read.h"

#include "raid/stripe/parity.h"

static struct fetch *parity_fetch(const struct stripe_read *read, unsigned segment, unsigned which)
{
    return &read->fetches[read->stripe->width + segment * FULL_SPARES + which];
}

static unsigned fetch_count(const struct stripe *stripe)
{
    return stripe->width + stripe_segments(stripe) * FULL_SPARES;
}

static bool is_on(member_set members, place where)
{
    return members & MEMBER_BIT(place_member(where));
}

static bool is_held(const struct stripe_read *read, place where)
{
    return is_on(read->holders, where);
}

static block_set whole_cells(const struct stripe *stripe, block_set blocks)
{
    block_set cell = first_blocks(cell_blocks(stripe)), cells = 0;
    for (; cell; cell = (block_set)(cell << cell_blocks(stripe)))
        cells |= blocks & cell ? cell : 0;
    return cells;
}

static block_set present_blocks(struct page *const *pages)
{
    block_set present = 0;
    for (unsigned block = 0; block < CHUNK_BLOCKS; block++)
        present |= (block_set)((pages[block] != NULL) << block);
    return present;
}

/* The cells that hold any of `blocks`, and that have not been read yet. */
static block_set absent_cells(const struct stripe_read *read, unsigned chunk, block_set blocks)
{
    block_set stored = first_blocks(read->stripe->chunks[chunk].blocks);
    return whole_cells(read->stripe, blocks & stored & ~present_blocks(read->pages + chunk * CHUNK_BLOCKS)) & stored;
}

static block_set missing_cells(const struct stripe_read *read, unsigned chunk)
{
    return absent_cells(read, chunk, read->wanted[chunk]);
}

/* Reads `blocks` in as few I/Os as there are runs, or for a separate batch in one for each cell. */
static void start_fetch(struct batch *batch, const struct stripe *stripe, struct fetch *fetch, place from,
                        block_set blocks)
{
    unsigned longest = batch->separate ? cell_blocks(stripe) : CHUNK_BLOCKS;
    fetch->from = from;
    for (unsigned first = 0, count; blocks >> first; first += MAX(count, 1)) {
        for (count = 0; count < longest && blocks >> (first + count) & 1;)
            count++;
        if (count == 0)
            continue;
        if (pages_alloc(fetch->pages + first, count) != 0) {
            batch->out_of_memory = true;
            return;
        }
        fetch->starts |= (block_set)(1U << first);
        batch_read(batch, from + first, fetch->pages + first, count, &fetch->results[first]);
    }
}

/* `result` is that of the I/O: 0 if it gave wrong bytes. */
static void blame(struct pool *pool, struct stripe_read *read, place where, int result)
{
    if (!is_held(read, where) || result == -ESILENT)
        return;
    read->damaged = true;
    if (!read->quiet && result != -ESHUNNED)
        pool_count_error(pool, place_member(where), result ? ERROR_READ : ERROR_CHECKSUM);
}

static void drop_failed(struct pool *pool, struct stripe_read *read, struct fetch *fetch)
{
    bool failed = false;
    for (unsigned block = 0; fetch->starts && block < CHUNK_BLOCKS; block++) {
        if (fetch->starts >> block & 1) {
            failed = fetch->results[block] != 0;
            inquiry_note(&read->inquiry, place_member(fetch->from), fetch->results[block]);
            if (failed)
                blame(pool, read, fetch->from, fetch->results[block]);
        }
        if (failed)
            pages_release(&fetch->pages[block], 1);
    }
    fetch->starts = 0;
}

static void apply_patches(const struct stripe_read *read, unsigned chunk, struct page **pages)
{
    for (unsigned block = 0; read->patches && block < CHUNK_BLOCKS; block++) {
        struct page *patch = read->patches[chunk * CHUNK_BLOCKS + block];
        if (patch && pages[block]) {
            page_release(pages[block]);
            pages[block] = page_hold(patch);
        }
    }
}

static void keep_cell(struct stripe_read *read, unsigned chunk, struct page **pages, unsigned cell)
{
    unsigned size = cell_blocks(read->stripe);
    for (unsigned block = cell * size; block < MIN((cell + 1) * size, read->stripe->chunks[chunk].blocks); block++) {
        struct page **kept = &read->pages[chunk * CHUNK_BLOCKS + block];
        page_release(*kept);
        *kept = pages[block];
        pages[block] = NULL;
    }
}

static void check_chunk(struct pool *pool, struct stripe_read *read, unsigned chunk)
{
    const struct stripe *stripe = read->stripe;
    struct fetch *fetch = &read->fetches[chunk];
    bool wrong = false;
    apply_patches(read, chunk, fetch->pages);
    for (unsigned cell = 0; cell * cell_blocks(stripe) < stripe->chunks[chunk].blocks; cell++) {
        if (!fetch->pages[cell * cell_blocks(stripe)])
            continue;
        if (sum_cell(stripe, chunk, fetch->pages, cell) == stripe->chunks[chunk].sums[cell])
            keep_cell(read, chunk, fetch->pages, cell);
        else
            wrong = true;
    }
    pages_release(fetch->pages, CHUNK_BLOCKS);
    if (wrong)
        blame(pool, read, fetch->from, 0);
}

/* Parity is kept unchecked: its checksum covers the whole piece, and what is rebuilt from it is checked anyway. */
static void take_fetches(struct pool *pool, struct stripe_read *read)
{
    for (unsigned i = 0; i < fetch_count(read->stripe); i++) {
        bool started = read->fetches[i].starts;
        drop_failed(pool, read, &read->fetches[i]);
        if (started && i < read->stripe->width)
            check_chunk(pool, read, i);
    }
}

/* Rebuilds the `lost` chunks' part of one row of cells into `built`, and keeps what then has the right checksum. */
static int try_rebuild(struct stripe_read *read, unsigned segment, unsigned cell, unsigned lost, struct page **p,
                       struct page **q)
{
    const struct stripe *stripe = read->stripe;
    unsigned first = segment_start(stripe, segment), count = segment_end(stripe, segment) - first;
    struct page *built[FULL_SPARES][CHUNK_BLOCKS] = {0};
    int result = 0;
    unsigned end = MIN((cell + 1) * PARITY_CELL_BLOCKS, segment_blocks(stripe, segment));
    for (unsigned block = cell * PARITY_CELL_BLOCKS; result == 0 && block < end; block++) {
        struct page *row[MAX_WIDTH];
        for (unsigned i = 0, n = 0; result == 0 && i < count; i++) {
            row[i] =
                block < stripe->chunks[first + i].blocks ? read->pages[(first + i) * CHUNK_BLOCKS + block] : zero_page;
            if (lost >> i & 1) {
                result = pages_alloc(&built[n][block], 1);
                row[i] = built[n++][block];
            }
        }
        if (result == 0)
            parity_rebuild(row, count, lost, p ? p[block] : NULL, q ? q[block] : NULL);
    }
    for (unsigned i = 0, n = 0; i < count; i++) {
        if (!(lost >> i & 1))
            continue;
        if (result == 0 && sum_cell(stripe, first + i, built[n], cell) == stripe->chunks[first + i].sums[cell])
            keep_cell(read, first + i, built[n], cell);
        pages_release(built[n++], CHUNK_BLOCKS);
    }
    return result;
}

static unsigned lost_in_row(const struct stripe_read *read, unsigned segment, unsigned cell, bool *wanted)
{
    unsigned first = segment_start(read->stripe, segment), lost = 0;
    block_set row = (block_set)(first_blocks(PARITY_CELL_BLOCKS) << cell * PARITY_CELL_BLOCKS);
    *wanted = false;
    for (unsigned chunk = first; chunk < segment_end(read->stripe, segment); chunk++) {
        lost |= (unsigned)(absent_cells(read, chunk, row) != 0) << (chunk - first);
        *wanted |= (missing_cells(read, chunk) & row) != 0;
    }
    return lost;
}

static int rebuild_row(struct stripe_read *read, unsigned segment, unsigned cell)
{
    struct page **parities[FULL_SPARES];
    for (unsigned which = 0; which < FULL_SPARES; which++) {
        struct page **pages = parity_fetch(read, segment, which)->pages;
        parities[which] = pages[cell * PARITY_CELL_BLOCKS] ? pages : NULL;
    }
    bool wanted;
    unsigned lost = lost_in_row(read, segment, cell, &wanted);
    if (wanted && count_bits(lost) == 2 && parities[0] && parities[1])
        return try_rebuild(read, segment, cell, lost, parities[0], parities[1]);
    int result = 0;
    for (unsigned which = 0; which < FULL_SPARES && result == 0 && wanted && count_bits(lost) == 1; which++) {
        if (!parities[which])
            continue;
        result = try_rebuild(read, segment, cell, lost, which ? NULL : parities[0], which ? parities[1] : NULL);
        lost = lost_in_row(read, segment, cell, &wanted);
    }
    return result;
}

static block_set missing_rows(const struct stripe_read *read, unsigned segment)
{
    block_set rows = 0;
    for (unsigned chunk = segment_start(read->stripe, segment); chunk < segment_end(read->stripe, segment); chunk++)
        rows |= missing_cells(read, chunk);
    return whole_cells(read->stripe, rows);
}

static int rebuild_missing(struct stripe_read *read)
{
    int result = 0;
    for (unsigned segment = 0; segment < stripe_segments(read->stripe); segment++) {
        block_set rows = missing_rows(read, segment);
        for (unsigned cell = 0; result == 0 && rows >> cell * PARITY_CELL_BLOCKS; cell++)
            result = rebuild_row(read, segment, cell);
    }
    return result;
}

static unsigned copy_cost(const struct pool *pool, const struct stripe_read *read, const struct sources *sources,
                          unsigned member)
{
    enum { ON_TRIAL = 0, ON_SSD = 1, ON_HDD = 1 << 16, AVOIDED = 1 << 17 };
    if (sources->on_trial & MEMBER_BIT(member))
        return ON_TRIAL;
    return (sources->avoided & MEMBER_BIT(member) ? AVOIDED : 0) +
           (pool->root.records[member].kind == DRIVE_HDD ? ON_HDD : ON_SSD) +
           (read->in_sequence ? 0 : pool->members[member].busy);
}

static unsigned choose_copy(struct pool *pool, const struct stripe_read *read, const struct sources *sources,
                            const struct chunk *chunk)
{
    unsigned best = 0, least = UINT_MAX;
    mutex_lock(&pool->lock);
    for (unsigned copy = 0; copy < stripe_copies(read->stripe); copy++) {
        unsigned cost = copy_cost(pool, read, sources, place_member(chunk->copies[copy]));
        if (is_held(read, chunk->copies[copy]) && cost < least) {
            best = copy;
            least = cost;
        }
    }
    mutex_unlock(&pool->lock);
    return best;
}

static bool segment_can_be_read_from(const struct stripe *stripe, unsigned segment, member_set members)
{
    unsigned absent = 0;
    for (unsigned chunk = segment_start(stripe, segment); chunk < segment_end(stripe, segment); chunk++)
        absent += stripe->chunks[chunk].blocks && !is_on(members, stripe->chunks[chunk].copies[0]);
    for (unsigned which = 0; segment_blocks(stripe, segment) && which < stripe->spares; which++)
        absent += !is_on(members, stripe->parities[segment][which].where);
    return absent <= stripe->spares;
}

static member_set members_to_ask(const struct stripe *stripe, unsigned segment, const struct sources *sources)
{
    member_set quick = sources->holders & ~sources->avoided;
    return sources->avoided && segment_can_be_read_from(stripe, segment, quick) ? quick : sources->holders;
}

/* Where a drive is not to be `asked`, asks at once for what it takes to do without it. */
static void start_segment(struct batch *batch, struct stripe_read *read, unsigned segment, member_set asked)
{
    const struct stripe *stripe = read->stripe;
    unsigned first = segment_start(stripe, segment), end = segment_end(stripe, segment), absent = 0;
    block_set rows = 0;
    for (unsigned chunk = first; chunk < end; chunk++) {
        if (stripe->chunks[chunk].blocks && !is_on(asked, stripe->chunks[chunk].copies[0])) {
            rows |= whole_cells(stripe, missing_cells(read, chunk));
            absent++;
        }
    }
    for (unsigned chunk = first; chunk < end; chunk++)
        if (stripe->chunks[chunk].blocks && is_on(asked, stripe->chunks[chunk].copies[0]))
            start_fetch(batch, stripe, &read->fetches[chunk], stripe->chunks[chunk].copies[0],
                        absent_cells(read, chunk, read->wanted[chunk] | rows));
    for (unsigned which = 0; rows && absent > 0 && which < stripe->spares; which++) {
        place where = stripe->parities[segment][which].where;
        if (is_on(asked, where)) {
            start_fetch(batch, stripe, parity_fetch(read, segment, which), where,
                        rows & first_blocks(segment_blocks(stripe, segment)));
            absent--;
        }
    }
}

void stripe_read_start(struct batch *batch, struct stripe_read *read)
{
    const struct stripe *stripe = read->stripe;
    block_set any = 0;
    for (unsigned chunk = 0; chunk < stripe->width; chunk++) {
        block_set holes = read->wanted[chunk] & ~(stripe->unwritten ? 0 : first_blocks(stripe->chunks[chunk].blocks));
        for (unsigned block = 0; holes >> block; block++)
            read->pages[chunk * CHUNK_BLOCKS + block] = holes >> block & 1 ? zero_page : NULL;
        any |= read->wanted[chunk] & ~holes;
    }
    if (!any)
        return;
    read->fetches = mem_alloc(fetch_count(stripe) * sizeof *read->fetches);
    if (!read->fetches) {
        batch->out_of_memory = true;
        return;
    }
    read->inquiry = inquiry_begin(batch->pool);
    struct sources sources = pool_sources(batch->pool, stripe->generation);
    read->holders = sources.holders;
    for (unsigned segment = 0; segment < stripe_segments(stripe); segment++)
        start_segment(batch, read, segment, members_to_ask(stripe, segment, &sources));
    for (unsigned chunk = 0; stripe->level == LEVEL_MIRROR && chunk < stripe->width; chunk++) {
        const struct chunk *mirrored = &stripe->chunks[chunk];
        if (missing_cells(read, chunk))
            start_fetch(batch, stripe, &read->fetches[chunk],
                        mirrored->copies[choose_copy(batch->pool, read, &sources, mirrored)],
                        missing_cells(read, chunk));
    }
}

static void refetch_segment(struct batch *batch, struct stripe_read *read, unsigned segment)
{
    const struct stripe *stripe = read->stripe;
    block_set rows = missing_rows(read, segment);
    for (unsigned chunk = segment_start(stripe, segment); rows && chunk < segment_end(stripe, segment); chunk++)
        start_fetch(batch, stripe, &read->fetches[chunk], stripe->chunks[chunk].copies[0],
                    absent_cells(read, chunk, rows));
    for (unsigned which = 0; rows && which < stripe->spares; which++) {
        struct fetch *fetch = parity_fetch(read, segment, which);
        pages_release(fetch->pages, CHUNK_BLOCKS);
        start_fetch(batch, stripe, fetch, stripe->parities[segment][which].where,
                    rows & first_blocks(segment_blocks(stripe, segment)));
    }
}

/* Asks every drive that might have what is missing, a cell at a time, the one that failed included. */
static int ask_everyone(struct pool *pool, struct stripe_read *read, bool insistent)
{
    const struct stripe *stripe = read->stripe;
    struct batch batch = {.pool = pool, .separate = true, .insistent = insistent};
    int result = 0;
    for (unsigned copy = 0; result == 0 && copy < stripe_copies(stripe); copy++) {
        for (unsigned segment = 0; segment < stripe_segments(stripe); segment++)
            refetch_segment(&batch, read, segment);
        for (unsigned chunk = 0; stripe->level == LEVEL_MIRROR && chunk < stripe->width; chunk++)
            start_fetch(&batch, stripe, &read->fetches[chunk], stripe->chunks[chunk].copies[copy],
                        missing_cells(read, chunk));
        result = batch_run(&batch);
        if (result == 0)
            take_fetches(pool, read);
    }
    batch_destroy(&batch);
    return result ? result : rebuild_missing(read);
}

static int recover(struct pool *pool, struct stripe_read *read)
{
    bool quiet = read->quiet;
    int result = 1;
    for (bool insistent = false; result > 0; insistent = true) {
        read->quiet |= read->damaged;
        result = ask_everyone(pool, read, insistent);
        if (result == 0 && stripe_read_lost_blocks(read))
            result = inquiry_pursue(pool, &read->inquiry);
    }
    read->quiet = quiet;
    return result;
}

static void release_fetches(struct stripe_read *read)
{
    for (unsigned i = 0; read->fetches && i < fetch_count(read->stripe); i++)
        pages_release(read->fetches[i].pages, CHUNK_BLOCKS);
    free(read->fetches);
    read->fetches = NULL;
}

int stripe_read_finish(struct pool *pool, struct stripe_read *read)
{
    if (!read->fetches)
        return 0;
    take_fetches(pool, read);
    int result = stripe_read_lost_blocks(read) ? rebuild_missing(read) : 0;
    if (result == 0 && stripe_read_lost_blocks(read))
        result = recover(pool, read);
    release_fetches(read);
    return result;
}

void stripe_read_release(struct stripe_read *read)
{
    if (!read->stripe)
        return;
    release_fetches(read);
    pages_release(read->pages, read->stripe->width * CHUNK_BLOCKS);
}

int stripe_read_now(struct pool *pool, struct stripe_read *read)
{
    struct batch batch = {.pool = pool};
    stripe_read_start(&batch, read);
    int result = batch_run(&batch);
    batch_destroy(&batch);
    return result ? result : stripe_read_finish(pool, read);
}

void stripe_read_want_all(struct stripe_read *read)
{
    for (unsigned chunk = 0; chunk < read->stripe->width; chunk++)
        read->wanted[chunk] = first_blocks(read->stripe->chunks[chunk].blocks);
}

unsigned stripe_read_lost_blocks(const struct stripe_read *read)
{
    unsigned lost = 0;
    for (unsigned chunk = 0; chunk < read->stripe->width; chunk++)
        if (read->wanted[chunk])
            lost += count_bits(read->wanted[chunk] & ~present_blocks(read->pages + chunk * CHUNK_BLOCKS));
    return lost;
}

int segment_make_parities(const struct stripe *stripe, unsigned segment, struct page *const *pages,
                          struct page *parities[FULL_SPARES][CHUNK_BLOCKS])
{
    unsigned first = segment_start(stripe, segment), count = segment_end(stripe, segment) - first;
    unsigned blocks = stripe->spares ? segment_blocks(stripe, segment) : 0;
    for (unsigned which = 0; which < stripe->spares; which++)
        if (pages_alloc(parities[which], blocks) != 0)
            return -ENOMEM;
    for (unsigned block = 0; block < blocks; block++) {
        struct page *row[MAX_WIDTH], *outputs[FULL_SPARES] = {parities[0][block], parities[1][block]};
        for (unsigned i = 0; i < count; i++)
            row[i] = block < stripe->chunks[first + i].blocks ? pages[(first + i) * CHUNK_BLOCKS + block] : zero_page;
        parity_make(row, count, outputs, stripe->spares);
    }
    return 0;
}
