/*
 * Mending many stripes in disk order, a slice at a time, on a few threads at once. While one computes or writes another
 * reads, so the drives are not left idle. The rules of mend.h apply.
 */
#pragma once

#include "raid/stripe/mend.h"

enum { MAX_LANES = 3 };

struct lane_work {
    size_t slice_stripes;
    const atomic_bool *make_way; /* or NULL. Once it is set, no slice is begun, and the result is -ECANCELED */
};

/*
 * Calls `do_slice` over and over on `count` threads, this one included. It returns 1 after a slice, 0 if none is left,
 * or an error, which stops all lanes. `make_way` is as above.
 */
int run_in_lanes(size_t count, const atomic_bool *make_way, int (*do_slice)(void *argument), void *argument);

/* Finds the bad blocks and mends them. Reorders `mends`. */
int mend_in_lanes(struct pool *pool, struct stripe_mend *mends, size_t count, const struct lane_work *work);
