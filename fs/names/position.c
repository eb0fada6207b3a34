#include "fs/names/position.h"

#include "fs/format/key.h"
#include "raid/util/os.h"

/*
 * Pairs of up to 31 bits are numbered row by row, as a triangle. A larger pair has WIDE_FLAG, then its width in bits,
 * and PAIR_BITS that hold the top of last_cookie and all of the cookie.
 */
enum { NARROW_BITS = 31, PAIR_BITS = 57, WIDTH_MASK = 31 };
#define WIDE_FLAG (1ULL << 62)

static uint64_t ones(unsigned bits)
{
    return (1ULL << bits) - 1;
}

static uint64_t row_start(uint64_t row)
{
    return row * (row + 1) / 2;
}

static unsigned rounded_bits(unsigned width)
{
    return 2 * width - PAIR_BITS;
}

uint64_t position_to_offset(struct position position)
{
    if (position.last_cookie <= ones(NARROW_BITS))
        return row_start(position.last_cookie) + position.cookie;
    unsigned width = 64 - (unsigned)__builtin_clzll(position.last_cookie);
    return WIDE_FLAG | (uint64_t)(width - NARROW_BITS - 1) << PAIR_BITS |
           position.last_cookie >> rounded_bits(width) << width | position.cookie;
}

static struct position narrow_position(uint64_t offset)
{
    uint64_t row = 0;
    for (uint64_t bit = 1ULL << (NARROW_BITS - 1); bit; bit >>= 1)
        row |= row_start(row | bit) <= offset ? bit : 0;
    return (struct position){offset - row_start(row), row};
}

static struct position wide_position(uint64_t offset)
{
    unsigned width = MIN(NARROW_BITS + 1 + (unsigned)(offset >> PAIR_BITS & WIDTH_MASK), 8U * ID_BYTES);
    uint64_t top = (offset & ones(PAIR_BITS)) >> width;
    return (struct position){offset & ones(width), top << rounded_bits(width) | ones(rounded_bits(width))};
}

struct position position_of_offset(uint64_t offset)
{
    struct position position = offset < WIDE_FLAG ? narrow_position(offset) : wide_position(offset);
    position.cookie = MIN(position.cookie, position.last_cookie);
    return position;
}
