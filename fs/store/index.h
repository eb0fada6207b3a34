/*
 * The index: the LMDB file that serves all settled metadata. It is a cache of the runs on the drives, and is trusted
 * with nothing. Each answer, an absence too, is proved from checksums that lead up to the stamp, so a page that is
 * garbled or out of date cannot pass. Any damage is -EUCLEAN, after which the index must be closed.
 *
 * One reader and one writer may use it at a time, each under a lock of the caller's. The reader sees the snapshot of
 * the last index_refresh, which must be called between one index_update and the next. No item's key starts with zero.
 */
#pragma once

#include "fs/format/key.h"

#define INDEX_FILE_NAME "index.mdb"

/* Which metadata the index holds. The caller compares it with the drives' root. */
struct index_stamp {
    uint8_t pool_uuid[16];
    uint64_t contents_id; /* 0 in an index of release 1, which has no sums and can answer nothing */
    uint64_t generation;
};

/* Yields items in order, then -ENOENT. Each is valid until the next call. */
typedef int item_source(void *state, struct item *item);

struct index;

/* -ENOENT if the directory has none. */
int index_open(int directory, bool writable, struct index **index, struct index_stamp *stamp);
/* Replaces the directory's index with one of these items. */
int index_build(int directory, item_source *next, void *state, const struct index_stamp *stamp, struct index **index);
void index_close(struct index *index);

/* The first item from `key` on, or -ENOENT. It is valid until the reader's next call. */
int index_seek(struct index *index, struct span key, struct item *item);

/*
 * Gets the address space for an update of `count` items with `bytes` in their keys and values. Neither the reader nor
 * the writer may be at work. After -ENOMEM the index is as it was.
 */
int index_reserve(struct index *index, size_t count, uint64_t bytes);
/* Applies `count` items, tombstones included, in one transaction. `next` is called under the rules of run_isolated. */
int index_update(struct index *index, item_source *next, void *state, size_t count, const struct index_stamp *stamp);
int index_refresh(struct index *index);
