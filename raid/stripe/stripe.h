/*
 * A stripe: an aligned run of chunks, where each of them lies, and the checksums of all that it holds.
 *
 * A mirrored stripe has 1 + `spares` copies of each chunk. A parity stripe is cut into segments of `segment_width`
 * chunks, each with `spares` parities; there is just one unless drives were short. A chunk holds a prefix of its 16
 * blocks, and the rest are holes. Checksums cover cells: single blocks in a mirror, so that an overwrite needs no
 * read, and four blocks under parity, to keep the index small.
 *
 * A plain value, with no locks. docs/format.md gives its encoding.
 */
#pragma once

#include "raid/drive/geometry.h"
#include "raid/util/bytes.h"

enum {
    MAX_WIDTH = 16,
    MAX_SEGMENTS = MAX_WIDTH / 2,
    MAX_STRIPE_BLOCKS = MAX_WIDTH * CHUNK_BLOCKS,
    MAX_PIECES = MAX_WIDTH * MAX_COPIES,
    PARITY_CELL_BLOCKS = 4,
    MAX_STRIPE_RECORD_BYTES = 16 + MAX_WIDTH * (1 + MAX_COPIES * PLACE_BYTES + 4 * CHUNK_BLOCKS),
};

enum level { LEVEL_PARITY, LEVEL_MIRROR };

/* One bit for each block of a chunk. */
typedef uint16_t block_set;

struct chunk {
    unsigned blocks;
    place copies[MAX_COPIES];
    uint32_t sums[CHUNK_BLOCKS];
};

struct parity {
    place where;
    uint32_t sum;
};

struct stripe {
    enum level level;
    unsigned width, segment_width, spares;
    bool unwritten;      /* its space is set aside, and it reads as zeros */
    uint64_t generation; /* of its last write */
    struct parity parities[MAX_SEGMENTS][FULL_SPARES];
    struct chunk chunks[MAX_WIDTH];
};

/* A copy of a chunk, or a parity: one run of blocks on one drive. */
struct piece {
    struct extent extent;
    bool is_parity;
    unsigned index; /* of the chunk, or of the segment */
    unsigned which; /* copy, or 0 for P and 1 for Q */
};

static inline block_set first_blocks(unsigned count)
{
    return (block_set)((1U << count) - 1);
}

static inline unsigned stripe_copies(const struct stripe *stripe)
{
    return stripe->level == LEVEL_MIRROR ? stripe->spares + 1 : 1;
}

static inline unsigned stripe_segments(const struct stripe *stripe)
{
    return stripe->level == LEVEL_PARITY ? DIVIDE_UP(stripe->width, stripe->segment_width) : 0;
}

static inline unsigned segment_start(const struct stripe *stripe, unsigned segment)
{
    return segment * stripe->segment_width;
}

static inline unsigned segment_end(const struct stripe *stripe, unsigned segment)
{
    return MIN((segment + 1) * stripe->segment_width, stripe->width);
}

static inline unsigned cell_blocks(const struct stripe *stripe)
{
    return stripe->level == LEVEL_MIRROR ? 1 : PARITY_CELL_BLOCKS;
}

/* The length of the segment's parities: that of its longest chunk. */
unsigned segment_blocks(const struct stripe *stripe, unsigned segment);
unsigned stripe_data_blocks(const struct stripe *stripe);
unsigned stripe_raw_blocks(const struct stripe *stripe);
unsigned stripe_pieces(const struct stripe *stripe, struct piece pieces[MAX_PIECES]);
member_set stripe_members(const struct stripe *stripe);
/* The extents of `stripe` that `other`, which may be NULL, does not have too. */
unsigned stripe_extents_not_in(const struct stripe *stripe, const struct stripe *other,
                               struct extent extents[MAX_PIECES]);
/* Whether the pieces that guard one another keep to the rule of spread.h that holds in any pool. */
bool stripe_is_spread(const struct stripe *stripe);

uint32_t sum_pages(struct page *const *pages, unsigned count);
/* `pages` are the chunk's. */
uint32_t sum_cell(const struct stripe *stripe, unsigned chunk, struct page *const *pages, unsigned cell);

void stripe_encode(struct writer *out, const struct stripe *stripe);
/* Sets `in->bad` unless the stripe is safe to use. */
void stripe_decode(struct reader *in, struct stripe *stripe);
