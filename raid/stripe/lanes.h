/*
 * Mending many stripes in disk order, a slice at a time, on a few threads at once. While one computes or writes another
 * reads, so the drives are not left idle. The rules of mend.h apply.
 */
#pragma once

#include "raid/stripe/mend.h"

struct lane_work {
    size_t slice_stripes;
    bool inspect;                /* find the bad blocks first; otherwise they are marked already */
    const atomic_bool *make_way; /* or NULL. Once it is set, no slice is begun, and the result is -ECANCELED */
};

/* Reorders `mends`. */
int mend_in_lanes(struct pool *pool, struct stripe_mend *mends, size_t count, const struct lane_work *work);
