#include "fs/format/derived.h"

#include <errno.h>

void totals_add(struct totals *totals, const struct stripe *stripe, int sign)
{
    uint64_t blocks = (uint64_t)((int64_t)stripe_data_blocks(stripe) * sign);
    totals->by_level[stripe->level] += blocks;
    totals->by_spares[stripe->spares] += blocks;
    totals->raw_blocks += (uint64_t)((int64_t)stripe_raw_blocks(stripe) * sign);
}

int space_map_decode(struct span value, uint8_t bitmap[GROUP_BITMAP_BYTES])
{
    if (value.length == 0)
        memset(bitmap, 0xff, GROUP_BITMAP_BYTES);
    else if (value.length == GROUP_BITMAP_BYTES)
        memcpy(bitmap, value.bytes, GROUP_BITMAP_BYTES);
    else
        return -EUCLEAN;
    return 0;
}

struct span space_map_encode(const uint8_t bitmap[GROUP_BITMAP_BYTES])
{
    bool uniform = !memcmp(bitmap, bitmap + 1, GROUP_BITMAP_BYTES - 1);
    if (uniform && bitmap[0] == 0)
        return (struct span){0};
    return (struct span){bitmap, uniform && bitmap[0] == 0xff ? 0 : GROUP_BITMAP_BYTES};
}
