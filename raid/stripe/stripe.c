#include "raid/stripe/stripe.h"

#include "raid/pool/spread.h"

enum { FLAG_UNWRITTEN = 1, SUM_CRC32C = 0, GENERATION_BYTES = 6 };

unsigned segment_blocks(const struct stripe *stripe, unsigned segment)
{
    unsigned blocks = 0;
    for (unsigned chunk = segment_start(stripe, segment); chunk < segment_end(stripe, segment); chunk++)
        blocks = MAX(blocks, stripe->chunks[chunk].blocks);
    return blocks;
}

unsigned stripe_data_blocks(const struct stripe *stripe)
{
    unsigned blocks = 0;
    for (unsigned chunk = 0; chunk < stripe->width; chunk++)
        blocks += stripe->chunks[chunk].blocks;
    return blocks;
}

unsigned stripe_raw_blocks(const struct stripe *stripe)
{
    unsigned blocks = stripe_data_blocks(stripe) * stripe_copies(stripe);
    for (unsigned segment = 0; segment < stripe_segments(stripe); segment++)
        blocks += segment_blocks(stripe, segment) * stripe->spares;
    return blocks;
}

unsigned stripe_pieces(const struct stripe *stripe, struct piece pieces[MAX_PIECES])
{
    unsigned count = 0;
    for (unsigned index = 0; index < stripe->width; index++) {
        const struct chunk *chunk = &stripe->chunks[index];
        for (unsigned copy = 0; copy < stripe_copies(stripe); copy++)
            if (chunk->blocks && chunk->copies[copy])
                pieces[count++] = (struct piece){{chunk->copies[copy], chunk->blocks}, false, index, copy};
    }
    for (unsigned segment = 0; segment < stripe_segments(stripe); segment++) {
        unsigned blocks = segment_blocks(stripe, segment);
        for (unsigned which = 0; which < stripe->spares; which++)
            if (blocks && stripe->parities[segment][which].where)
                pieces[count++] =
                    (struct piece){{stripe->parities[segment][which].where, blocks}, true, segment, which};
    }
    return count;
}

member_set stripe_members(const struct stripe *stripe)
{
    struct piece pieces[MAX_PIECES];
    member_set members = 0;
    for (unsigned i = stripe_pieces(stripe, pieces); i-- > 0;)
        members |= MEMBER_BIT(place_member(pieces[i].extent.start));
    return members;
}

unsigned stripe_extents_not_in(const struct stripe *stripe, const struct stripe *other,
                               struct extent extents[MAX_PIECES])
{
    struct piece ours[MAX_PIECES], theirs[MAX_PIECES];
    unsigned our_count = stripe_pieces(stripe, ours), their_count = other ? stripe_pieces(other, theirs) : 0, count = 0;
    for (unsigned i = 0; i < our_count; i++) {
        unsigned j = 0;
        while (j < their_count && theirs[j].extent.start != ours[i].extent.start)
            j++;
        if (j == their_count)
            extents[count++] = ours[i].extent;
    }
    return count;
}

bool stripe_is_spread(const struct stripe *stripe)
{
    struct piece pieces[MAX_PIECES];
    member_set taken[MAX_WIDTH] = {0};
    for (unsigned i = stripe_pieces(stripe, pieces); i-- > 0;) {
        bool by_segment = stripe->level == LEVEL_PARITY && !pieces[i].is_parity;
        member_set *set = &taken[by_segment ? pieces[i].index / stripe->segment_width : pieces[i].index];
        member_set member = MEMBER_BIT(place_member(pieces[i].extent.start));
        if (spread_excludes(NULL, *set) & member)
            return false;
        *set |= member;
    }
    return true;
}

uint32_t sum_pages(struct page *const *pages, unsigned count)
{
    uint32_t sum = SUM32_START;
    for (unsigned first = 0, end; first < count; first = end) {
        for (end = first + 1; end < count && pages[end] == pages[end - 1] + 1;)
            end++;
        sum = sum32(sum, pages[first], (size_t)(end - first) * BLOCK_BYTES);
    }
    return sum;
}

uint32_t sum_cell(const struct stripe *stripe, unsigned chunk, struct page *const *pages, unsigned cell)
{
    unsigned first = cell * cell_blocks(stripe);
    return sum_pages(pages + first, MIN(cell_blocks(stripe), stripe->chunks[chunk].blocks - first));
}

static unsigned sum_count(const struct stripe *stripe, const struct chunk *chunk)
{
    return stripe->unwritten ? 0 : DIVIDE_UP(chunk->blocks, cell_blocks(stripe));
}

void stripe_encode(struct writer *out, const struct stripe *stripe)
{
    put_number(out, 1, stripe->level | stripe->spares << 4);
    put_number(out, 1, (stripe->width - 1) | (stripe->segment_width - 1) << 4);
    put_number(out, 1, SUM_CRC32C | cell_blocks(stripe) << 4);
    put_number(out, 1, stripe->unwritten ? FLAG_UNWRITTEN : 0);
    put_number(out, GENERATION_BYTES, stripe->generation);
    for (const struct chunk *chunk = stripe->chunks; chunk < stripe->chunks + stripe->width; chunk++) {
        put_number(out, 1, chunk->blocks);
        for (unsigned copy = 0; chunk->blocks && copy < stripe_copies(stripe); copy++)
            put_number(out, PLACE_BYTES, chunk->copies[copy]);
        for (unsigned cell = 0; cell < sum_count(stripe, chunk); cell++)
            put_number(out, 4, chunk->sums[cell]);
    }
    for (unsigned segment = 0; segment < stripe_segments(stripe); segment++) {
        for (unsigned which = 0; segment_blocks(stripe, segment) && which < stripe->spares; which++) {
            put_number(out, PLACE_BYTES, stripe->parities[segment][which].where);
            put_number(out, 4, stripe->parities[segment][which].sum);
        }
    }
}

static place get_place(struct reader *in)
{
    place where = get_number(in, PLACE_BYTES);
    in->bad |= !place_is_valid(where);
    return where;
}

static bool get_shape(struct reader *in, struct stripe *stripe)
{
    unsigned kind = (unsigned)get_number(in, 1), widths = (unsigned)get_number(in, 1);
    unsigned sums = (unsigned)get_number(in, 1), flags = (unsigned)get_number(in, 1);
    stripe->level = (enum level)(kind & 15);
    stripe->spares = kind >> 4;
    stripe->width = (widths & 15) + 1;
    stripe->segment_width = (widths >> 4) + 1;
    stripe->unwritten = flags & FLAG_UNWRITTEN;
    stripe->generation = get_number(in, GENERATION_BYTES);
    return stripe->level <= LEVEL_MIRROR && stripe->spares <= FULL_SPARES && stripe->segment_width <= stripe->width &&
           stripe_segments(stripe) <= MAX_SEGMENTS && sums == (SUM_CRC32C | cell_blocks(stripe) << 4) &&
           !(flags & ~FLAG_UNWRITTEN);
}

void stripe_decode(struct reader *in, struct stripe *stripe)
{
    in->bad |= !get_shape(in, stripe);
    for (struct chunk *chunk = stripe->chunks; !in->bad && chunk < stripe->chunks + stripe->width; chunk++) {
        *chunk = (struct chunk){.blocks = (unsigned)get_number(in, 1)};
        in->bad |= chunk->blocks > CHUNK_BLOCKS;
        for (unsigned copy = 0; chunk->blocks && copy < stripe_copies(stripe); copy++)
            chunk->copies[copy] = get_place(in);
        for (unsigned cell = 0; !in->bad && cell < sum_count(stripe, chunk); cell++)
            chunk->sums[cell] = (uint32_t)get_number(in, 4);
    }
    memset(stripe->parities, 0, sizeof stripe->parities);
    for (unsigned segment = 0; !in->bad && segment < stripe_segments(stripe); segment++) {
        for (unsigned which = 0; segment_blocks(stripe, segment) && which < stripe->spares; which++) {
            stripe->parities[segment][which].where = get_place(in);
            stripe->parities[segment][which].sum = (uint32_t)get_number(in, 4);
        }
    }
}
