/*
 * A dirty stripe's next record, from before its update is written until after. Needs the filesystem's
 * lock, and keeps it.
 */
#pragma once

#include "fs/data/layout.h"
#include "raid/stripe/update.h"

struct draft {
    struct inode inode;
    bool has_old;
    struct record old, record;
};

/* Goes by the store from `layer` down, and fills in `update` but for its fresh pages. That borrows the draft. */
int draft_begin(struct fs *fs, enum layer layer, struct shaper *shaper, const struct dirty *dirty, struct draft *draft,
                struct stripe_update *update);
/* Completes `record`, which the caller then stores. */
void draft_finish(struct fs *fs, struct draft *draft, const struct stripe_update *update);
