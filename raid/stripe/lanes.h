/*
 * Mending many stripes in disk order, a slice at a time, on a few threads at once. While one computes or writes another
 * reads, so the drives are not left idle. The rules of mend.h apply.
 */
#pragma once

#include "raid/stripe/mend.h"

/* Reorders `mends`. If `inspect`, finds the bad blocks first; otherwise they are marked already. */
int mend_in_lanes(struct pool *pool, struct stripe_mend *mends, size_t count, size_t slice_stripes, bool inspect);
