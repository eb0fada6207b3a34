/*
 * What commits and checkpoints ask of the layer that caches file data, of which fs/txg knows nothing else.
 *
 * Each is called with the filesystem's lock and keeps it, unless it says otherwise.
 */
#pragma once

#include "fs/txg/core.h"

struct txg_client {
    bool (*has_changes)(const struct fs *fs);
    bool (*has_unlogged)(const struct fs *fs);
    /* Adds its blocks to a commit. Returns whether the drives must be flushed before that is written. */
    bool (*add_to_commit)(struct fs *fs, struct log_commit *commit);
    /* Remembers what the last commit before a freeze has left out. Returns false if it cannot. */
    bool (*note_left_out)(struct fs *fs);

    /* The rest are in the order of a checkpoint's stages. Those with a star drop the lock. */
    void (*come_to_rest)(struct fs *fs); /* (*) */
    void (*freeze)(struct fs *fs);
    int (*store)(struct fs *fs, struct totals *totals);      /* (*) */
    int (*write_images)(struct fs *fs, struct run **images); /* is called without the lock */
    void (*release)(struct fs *fs);
    int (*patch)(struct fs *fs); /* (*) */
    void (*finish)(struct fs *fs, bool has_lost_metadata);
};
