/*
 * The index: the LMDB file that serves all settled metadata. It is a cache of the runs on the drives, and is trusted
 * with nothing. Each record has a checksum of its key and value, and of the key that follows it, so a lookup that finds
 * nothing can prove that nothing was there. Any damage is -EUCLEAN, after which the index must be closed.
 *
 * One reader and one writer may use it at a time, each under a lock of the caller's. The reader sees the snapshot of
 * the last index_refresh, which must be called between one index_update and the next.
 */
#pragma once

#include "fs/store/key.h"

#define INDEX_FILE_NAME "index.mdb"

/* Which metadata the index holds. */
struct index_stamp {
    uint8_t pool_uuid[16];
    uint64_t contents_id; /* 0 until the index is complete */
    uint64_t generation;
};

/* Yields items in order, then -ENOENT. Each is valid until the next call. */
typedef int item_source(void *state, struct item *item);

struct index;

/* -ENOENT if the directory has none. */
int index_open(int directory, uint64_t pool_bytes, bool writable, struct index **index, struct index_stamp *stamp);
/* Replaces the directory's index with one of these items. */
int index_build(int directory, uint64_t pool_bytes, item_source *next, void *state, const struct index_stamp *stamp,
                struct index **index);
void index_close(struct index *index);

/* The first item from `key` on, or -ENOENT. It is valid until the reader's next call. */
int index_seek(struct index *index, struct span key, struct item *item);

/* Applies `count` items, tombstones included, in one transaction. `next` is called under the rules of run_isolated. */
int index_update(struct index *index, item_source *next, void *state, size_t count, const struct index_stamp *stamp);
int index_refresh(struct index *index);
