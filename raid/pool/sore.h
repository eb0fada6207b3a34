/*
 * A member's sore spots: places where a read took long to fail. Reads go around them, so that they are rebuilt from
 * the other drives and rewritten, and do not cost that time again. They are kept in memory only. The caller locks.
 */
#pragma once

#include "raid/util/array.h"

struct sore_spot {
    uint64_t block;
    unsigned count;
    unsigned hangs; /* how often reading it has made the whole drive stop answering */
};

/* A zeroed one is empty. */
struct sore_spots {
    ARRAY(struct sore_spot);
};

/* The oldest spot makes way if there are many. One that there is no memory for is merely met again. */
void sore_add(struct sore_spots *spots, uint64_t block, unsigned count, bool hung_the_drive);
/* Forgets the spots that these blocks touch, now that they have been written or read. */
void sore_heal(struct sore_spots *spots, uint64_t block, unsigned count);
/* Whether a read should be left undone. A `last_resort` is left undone only where it keeps hanging the drive. */
bool sore_shuns(const struct sore_spots *spots, uint64_t block, unsigned count, bool last_resort);
