/* The cache's part in a checkpoint (fs/txg/checkpoint.h). All need the filesystem's lock, and may drop it. */
#pragma once

#include "fs/stripes/dirty.h"
#include "fs/txg/client.h"

extern const struct txg_client cache_client;

/* Leaves only the patches in the frozen stripes. */
int store_frozen_stripes(struct fs *fs);
/* Works out, from the frozen inodes and stripes, the space map, the queue, the totals and what is freed. */
int derive_from_frozen(struct fs *fs, struct totals *totals);

/* Runs without the lock. */
int write_images(struct fs *fs, struct run **images);
/* At mount: makes the frozen generation hold the durable root's patches again. */
int load_images(struct fs *fs);
int apply_patches(struct fs *fs);

/* Stores the group, or deletes it if it is all free. */
void space_map_put(struct fs *fs, enum layer layer, unsigned member, uint64_t group,
                   const uint8_t bitmap[GROUP_BITMAP_BYTES]);
