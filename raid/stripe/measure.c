#include "raid/stripe/measure.h"

#include "raid/pool/room.h"

/* Only one stripe in so many is changed, so that an HDD has to seek between their reads. */
enum { SPACING = 16 };

struct scratch {
    struct pool *pool;
    const struct measurement *how;
    struct stripe *stripes; /* `how->stripes` times SPACING */
    struct stripe_update *updates;
    struct page *noise[CHUNK_BLOCKS];
};

unsigned measure_chunks_needed(const struct measurement *measurement)
{
    return (SPACING + 1) * measurement->stripes * measurement->width;
}

static void release(struct pool *pool, const struct stripe *stripe, const struct stripe *successor)
{
    struct extent extents[MAX_PIECES];
    if (stripe->width)
        pool_release(pool, extents, stripe_extents_not_in(stripe, successor, extents));
}

/* Gives every `spacing`th stripe from `first` on this level, and new contents in its first `chunks`. */
static int change(struct scratch *scratch, unsigned first, unsigned spacing, enum level level, unsigned chunks)
{
    const struct measurement *how = scratch->how;
    struct page *fresh[MAX_STRIPE_BLOCKS] = {0};
    for (unsigned block = 0; block < chunks * CHUNK_BLOCKS; block++)
        fresh[block] = scratch->noise[block % CHUNK_BLOCKS];
    for (unsigned i = 0; i < how->stripes; i++) {
        const struct stripe *old = &scratch->stripes[first + i * spacing];
        scratch->updates[i] =
            (struct stripe_update){.old = old->width ? old : NULL,
                                   .fresh = chunks ? fresh : NULL,
                                   .width = how->width,
                                   .shape = {.level = level, .spares = FULL_SPARES, .preferred = how->drives}};
    }
    int result = stripes_update(scratch->pool, scratch->updates, how->stripes, how->generation);
    if (result != 0)
        return result;
    for (unsigned i = 0; i < how->stripes; i++) {
        struct stripe *stripe = &scratch->stripes[first + i * spacing];
        release(scratch->pool, stripe, &scratch->updates[i].stripe);
        *stripe = scratch->updates[i].stripe;
        if (stripe->level != level || stripe_members(stripe) & ~how->drives)
            result = -ENOSPC;
    }
    return result ? result : pool_flush(scratch->pool);
}

static int time_change(struct scratch *scratch, unsigned first, enum level level, unsigned chunks, uint64_t *each_ns)
{
    uint64_t start_ns = monotonic_ns();
    int result = change(scratch, first, SPACING, level, chunks);
    *each_ns = MAX((monotonic_ns() - start_ns) / scratch->how->stripes, 1);
    return result;
}

/* Each size is timed on stripes of its own, which still lie as they were laid out. */
static int time_level(struct scratch *scratch, enum level level, struct timings *timings)
{
    int result = 0;
    for (unsigned size = 0; result == 0 && size < WRITE_SIZES; size++)
        result = time_change(scratch, size, level, DIVIDE_UP((size + 1) * scratch->how->width, WRITE_SIZES),
                             &timings->write_ns[level][size]);
    return result;
}

static int lay_out(struct scratch *scratch, enum level level)
{
    int result = 0;
    for (unsigned part = 0; result == 0 && part < SPACING; part++)
        result = change(scratch, part * scratch->how->stripes, 1, level, scratch->how->width);
    return result;
}

static int time_all(struct scratch *scratch, struct timings *timings)
{
    int result = 0;
    for (enum level level = LEVEL_PARITY; result == 0 && level <= LEVEL_MIRROR; level++) {
        enum level other = level == LEVEL_PARITY ? LEVEL_MIRROR : LEVEL_PARITY;
        result = lay_out(scratch, level);
        result = result ? result : time_level(scratch, level, timings);
        result = result ? result : time_change(scratch, WRITE_SIZES, other, 0, &timings->leave_ns[level]);
    }
    return result;
}

int stripes_measure(struct pool *pool, const struct measurement *measurement, struct timings *timings)
{
    size_t count = (size_t)measurement->stripes * SPACING;
    struct scratch scratch = {.pool = pool,
                              .how = measurement,
                              .stripes = mem_alloc(count * sizeof *scratch.stripes),
                              .updates = mem_alloc(measurement->stripes * sizeof *scratch.updates)};
    int result = scratch.stripes && scratch.updates ? pages_alloc(scratch.noise, CHUNK_BLOCKS) : -ENOMEM;
    for (unsigned block = 0; result == 0 && block < CHUNK_BLOCKS; block++)
        random_bytes(scratch.noise[block]->bytes, BLOCK_BYTES);
    result = result ? result : time_all(&scratch, timings);
    for (size_t i = 0; scratch.stripes && i < count; i++)
        release(pool, &scratch.stripes[i], NULL);
    pages_release(scratch.noise, CHUNK_BLOCKS);
    free(scratch.updates);
    free(scratch.stripes);
    return result;
}
