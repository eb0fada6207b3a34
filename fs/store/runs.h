/*
 * The list of runs that holds the metadata on the drives, and the merging that keeps it short.
 *
 * Each checkpoint adds a run. Once the newer runs together outgrow an older one they are merged, from the drives' own
 * copy and never from the index, so a damaged index cannot spread. A long merge goes on over many checkpoints.
 *
 * Belongs to whoever is making checkpoints. It owns the runs.
 */
#pragma once

#include "fs/store/run.h"

enum { MAX_RUNS = 64, MERGE_AT_LEAST = 4, MOST_SPARED_RUNS = MAX_RUNS - MERGE_AT_LEAST };

struct run_list {
    struct run *items[MAX_RUNS]; /* oldest first */
    size_t count;
};

struct merge {
    struct run_reader *reader; /* NULL if none is under way */
    struct run_writer *writer;
    size_t first, count;
};

struct runs {
    struct pool *pool;
    struct run_list list;
    struct merge long_merge;
    size_t spared; /* so many of the oldest are being read elsewhere, and are not merged. The owner sets this */
    bool met_loss; /* a merge has found a blob lost. The owner clears this */
    ARRAY(struct run *) retired; /* the durable root still refers to these */
};

uint64_t run_list_blobs(const struct run_list *list);

/* Merges what is due, reading about `budget_items` for a long merge. Leaves room in the list for one more run. */
int runs_merge(struct runs *runs, uint64_t budget_items);
void runs_cancel_merge(struct runs *runs);

/* The run's blocks are freed by runs_release_retired, to be called once a root without it is durable. */
int runs_retire(struct runs *runs, struct run *run);
void runs_release_retired(struct runs *runs);
void runs_destroy(struct runs *runs);
