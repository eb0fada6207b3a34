/* What follows from the stripe records, and is stored beside them: the totals and the space map. Pure. */
#pragma once

#include "fs/format/key.h"
#include "raid/pool/space.h"
#include "raid/stripe/stripe.h"

/* In blocks of file data, but for the first two. */
struct totals {
    uint64_t inodes, damaged_files;
    uint64_t by_level[2];
    uint64_t by_spares[FULL_SPARES + 1];
    uint64_t raw_blocks;
};

/* Adds a stripe to the totals, or with a `sign` of -1 takes it off. */
void totals_add(struct totals *totals, const struct stripe *stripe, int sign);

/* The space map's value for a group, which is empty if all its blocks are used. -EUCLEAN for any other length. */
int space_map_decode(struct span value, uint8_t bitmap[GROUP_BITMAP_BYTES]);
/* The value borrows the bitmap. It is a tombstone if the group is all free. */
struct span space_map_encode(const uint8_t bitmap[GROUP_BITMAP_BYTES]);
