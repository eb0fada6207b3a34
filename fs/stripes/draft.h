/*
 * A dirty stripe's next record, from before its update is written until after. Needs the filesystem's
 * lock, which only drafts_write drops.
 */
#pragma once

#include "fs/stripes/layout.h"
#include "raid/stripe/update.h"

struct draft {
    struct inode inode;
    bool has_old;
    struct record old, record;
};

/* Goes by the store from `layer` down, and fills in `update` but for its fresh pages. That borrows the draft. */
int draft_begin(struct fs *fs, enum layer layer, struct shaper *shaper, const struct dirty *dirty, struct draft *draft,
                struct stripe_update *update);
/* Carries out the updates, without the lock. The caller then takes their pages out of the cache. */
int drafts_write(struct fs *fs, struct stripe_update *updates, size_t count, uint64_t generation);
/* Completes `record`, which the caller then stores. */
void draft_finish(struct fs *fs, struct draft *draft, const struct stripe_update *update);
