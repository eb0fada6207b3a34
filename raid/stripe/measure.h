/*
 * Timing the write path on scratch stripes.
 *
 * They take free blocks in memory only, and give them back before the call returns. Nothing durable ever refers to
 * them, so a crash leaves nothing behind. The caller must have set aside room for measure_chunks_needed() chunks.
 */
#pragma once

#include "raid/stripe/update.h"

enum { LEVELS = LEVEL_MIRROR + 1, WRITE_SIZES = 4 };

struct measurement {
    member_set drives;
    unsigned width;
    unsigned stripes; /* how many are changed together, as in a checkpoint */
    uint64_t generation;
};

/* Nanoseconds for each stripe, with its share of a flush. */
struct timings {
    uint64_t write_ns[LEVELS][WRITE_SIZES]; /* by quarters of the stripe written, less one */
    uint64_t leave_ns[LEVELS];              /* a split, and a merge */
};

unsigned measure_chunks_needed(const struct measurement *measurement);

/* -ENOSPC if the stripes do not fit on those drives at both levels. */
int stripes_measure(struct pool *pool, const struct measurement *measurement, struct timings *timings);
