/* Loading stored blocks of stripes, for reads and for read-ahead. Needs the filesystem's lock. */
#pragma once

#include "fs/stripes/dirty.h"
#include "raid/stripe/read.h"

/* Starts zeroed. The caller sets `read.wanted`, and finds the pages in `read.pages`. */
struct load {
    struct stripe_key where;
    struct record record;
    struct stripe_read read;
    bool met_loss; /* somewhere in the stripe, while mending it */
    struct page *patches[MAX_STRIPE_BLOCKS];
};

/* Finds the record. -ENOENT if there is none. */
int load_prepare(struct fs *fs, struct stripe_key where, struct load *load);

/*
 * Drops the lock, which must have been held since load_prepare, to read them all. Mends what it finds damaged.
 * Passes over loads that were not prepared.
 */
int loads_run(struct fs *fs, struct load *loads, size_t count);
void loads_free(struct load *loads, size_t count);
