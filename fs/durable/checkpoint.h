/*
 * Checkpoints. One rule makes them safe: nothing that the durable root refers to is overwritten, unless that root also
 * lists the block's new image.
 *
 *   1. The active generation is frozen, and users go on in a new one.
 *   2. Its stripes are written to free space. Blocks that change in place, the patches, are only set aside.
 *   3. The patches' images and the changed metadata are written, as runs.
 *   4. All drives are flushed, and then get the new root.
 *   5. Once older readers are done, freed blocks become free, and the patches are written in place. The next
 *      checkpoint's flush covers them, before its root lets go of their images.
 *   6. The index takes the changes, in one transaction.
 *
 * All of these need the filesystem's lock and the upkeep, and drop the lock.
 */
#pragma once

#include "fs/state.h"

/* A failure stops the filesystem from writing. */
int checkpoint(struct fs *fs);

/* Step 2. Leaves only the patches in the frozen stripes. */
int store_frozen_stripes(struct fs *fs);
/* Works out, from the frozen inodes and stripes, the space map, the queue, the totals and what is freed. */
int derive_from_frozen(struct fs *fs, struct totals *totals);

int write_images(struct fs *fs, struct run **images);
/* At mount: makes the frozen generation hold the durable root's patches again. */
int load_images(struct fs *fs);
int apply_patches(struct fs *fs);

/* Adds a stripe to the totals, or with a `sign` of -1 takes it off. */
void totals_add(struct totals *totals, const struct stripe *stripe, int sign);
/* The space map's value for a group, which is empty if all its blocks are used. -EUCLEAN for any other length. */
int space_map_decode(struct span value, uint8_t bitmap[GROUP_BITMAP_BYTES]);
/* Stores the group, or deletes it if it is all free. */
void space_map_put(struct fs *fs, enum layer layer, unsigned member, uint64_t group,
                   const uint8_t bitmap[GROUP_BITMAP_BYTES]);
