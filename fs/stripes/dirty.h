/*
 * The write-back cache: blocks that have been written but are not in a stripe on the drives yet.
 *
 * A block's contents are the first of: the active dirty stripe's page, the frozen one's, and the stripe record's. The
 * generation owns its dirty stripes, which hold their pages. Everything here needs the filesystem's lock, and keeps it.
 */
#pragma once

#include "fs/stripes/cache.h"
#include "raid/stripe/place.h"

/* What the background work wants of a stripe, whether or not it has new data. */
struct wish {
    bool convert, rethink;
    member_set avoided;
    chunk_set steered, exact, afresh;
    place targets[MAX_WIDTH];
};

struct dirty {
    struct tree_node node;
    struct list in_file, in_whole_stripes;
    struct stripe_key where;
    uint8_t base_lengths[MAX_WIDTH], lengths[MAX_WIDTH]; /* of the chunks: without these pages, and with them */
    block_set unlogged[MAX_WIDTH], unscored[MAX_WIDTH];
    unsigned page_count, data_page_count, reserved_chunks, counted_unlogged;

    bool has_score, only_appended;
    bool on_mirrors; /* as the drives hold it, whatever the score wants */
    struct stripe_score score;
    enum media media;
    struct wish wish;

    struct dirty **flight; /* while it is written out: the writer's pointer to it, cleared if it is dropped */
    bool superseded;       /* frozen, and since replaced or deleted as a whole */
    bool stored;           /* frozen, and in its new record; the pages that are left are patches */
    struct page *pages[];
};

/* A file's part in the active generation. */
struct file {
    struct tree_node node;
    struct list in_unlogged, unlogged_stripes;
    uint64_t ino, unlogged_blocks;
    int64_t more_blocks; /* than its inode says */
    struct file_trend trend;
    bool must_log; /* in the next commit, however much there is */
};

/* A stripe as a reader would find it. */
struct view {
    struct dirty *active, *frozen;
    bool exists;
    uint8_t lengths[MAX_WIDTH];
    unsigned chunks_in_use, blocks;
};

struct dirty *dirty_find(const struct generation *generation, uint64_t ino, uint64_t first_chunk);
struct dirty *dirty_first(const struct generation *generation);
struct dirty *dirty_next(const struct dirty *dirty);
/* A bare one, with nothing known of the stripe beneath. NULL if memory is short. */
struct dirty *dirty_make(struct generation *generation, struct stripe_key where);
void dirty_free(struct fs *fs, struct generation *generation, struct dirty *dirty);
void generation_clear(struct fs *fs, struct generation *generation);

/* The active dirty stripe, made if need be. */
int dirty_get(struct fs *fs, struct stripe_key where, struct dirty **dirty);
/* Takes over the reference to `page`, which may be zero_page for a hole. Call dirty_recount after the last. */
void dirty_set_page(struct generation *generation, struct dirty *dirty, unsigned block, struct page *page);
/* Brings the lengths, the file's block count, the reservation and the lists up to date with the pages. */
void dirty_recount(struct fs *fs, struct dirty *dirty);
void dirty_set_reserved(struct generation *generation, struct dirty *dirty, unsigned chunks);
void dirty_mark_logged(struct file *file, struct dirty *dirty);
void dirty_leave_whole_stripes(struct fs *fs, struct dirty *dirty);

struct file *file_find(const struct fs *fs, uint64_t ino);
/* Sees to it that no later commit is made without the file's blocks. */
void file_must_log(struct fs *fs, uint64_t ino);
/* Writes what the files have gathered into their inodes, and forgets them. */
void files_fold(struct fs *fs);
void files_clear(struct fs *fs);

int record_get(struct fs *fs, enum layer layer, struct stripe_key where, struct record *record);
int view_stripe(struct fs *fs, struct stripe_key where, struct view *view);
/*
 * The first chunk from `chunk` on at which the file has a stripe, stored or dirty. -ENOENT if there is none. A frozen
 * one counts even if it came out as all holes: the log may still hold its blocks, so its deletion must be logged too.
 */
int next_stripe(struct fs *fs, uint64_t ino, uint64_t chunk, uint64_t *first_chunk);

/*
 * Replaces a stripe as a whole, dropping its dirty blocks; with no `record`, deletes it. The record's blocks must all
 * be new, since it is logged and replayed on its own.
 */
int stripe_replace(struct fs *fs, struct stripe_key where, const struct record *record);
/* Stores a record, or a tombstone, and notes the blocks that an earlier one in the same layer leaves behind. */
int record_put(struct fs *fs, enum layer layer, struct stripe_key where, const struct record *record);

/* Changes whenever the stripe's contents do. */
uint64_t *stripe_version(struct fs *fs, struct stripe_key where);
