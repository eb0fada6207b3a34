/*
 * Looking keys up in the runs themselves, for as long as there is no index.
 *
 * A run's directory has no keys, so a search bisects its pages. The finder remembers the first keys that it has seen,
 * and a few whole pages, in at most 15 MiB. It knows a page by its place and checksum and keeps no pointer into a run,
 * so runs may come and go between calls. The caller owns it and locks.
 */
#pragma once

#include "fs/store/runs.h"

struct run_finder;

/* NULL if memory is short. */
struct run_finder *run_finder_create(struct pool *pool);
void run_finder_free(struct run_finder *finder);

/*
 * The first item from `key` on, which may be a tombstone, and is valid until the next call. -ENOENT only if there is
 * none. The other errors are those of run_reader_next, and leave the finder fit for use.
 */
int run_finder_seek(struct run_finder *finder, const struct run_list *runs, struct span key, struct item *item);
