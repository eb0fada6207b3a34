/*
 * From writes to layouts: scoring what is committed, and choosing the shape that a dirty stripe is stored in.
 *
 * Needs the filesystem's lock, and keeps it.
 */
#pragma once

#include "fs/stripes/dirty.h"

/* Which row of costs applies to the stripe, or to a new one if it is NULL. */
enum media media_of(struct fs *fs, const struct stripe *stripe);
const struct costs *costs_for(const struct fs *fs, enum media media);

/* Scores the blocks written since the last call, as writes that were committed together. */
void score_dirty(struct fs *fs, struct dirty *dirty);

/* What is known of the pool when a batch of stripes is shaped. */
struct shaper {
    struct health health;
    bool room_is_short;
    unsigned ssd_percent_used;
    unsigned conversions_left; /* of those that nobody asked for; the rest are queued */
};

struct shaper shaper_for(struct fs *fs, unsigned conversions);

/* `old` may be NULL. Also fills in the new record's score and time. */
struct shape choose_shape(struct fs *fs, struct shaper *shaper, const struct inode *inode, const struct dirty *dirty,
                          const struct record *old, struct record *record);

/* Fills in the record's queue, now that it has its stripe, and counts a split, a merge and moves. */
void finish_record(struct fs *fs, const struct inode *inode, const struct shape *shape, const struct record *old,
                   struct record *record);

/* Whether the stripe is stored otherwise than the file's policy demands. */
bool breaks_policy(const struct fs *fs, const struct inode *inode, uint64_t first_chunk, const struct record *record);
