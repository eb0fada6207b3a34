/* Changing a range of one stripe: the step that writes, truncation and fallocate are made of. Needs the lock. */
#pragma once

#include "fs/stripes/dirty.h"
#include "fs/stripes/operation.h"

/* A block that the change covers only in part, and what it held when it was last read. Starts zeroed. */
struct edge {
    struct page *page;
    uint64_t block, version;
};

/* Holds what must last from one try to the next. Starts zeroed; change_release ends it. */
struct change {
    struct edge edges[2];
    unsigned waits;
};

void change_release(struct change *change);

/*
 * Gets the inode, once its data may be changed. This and the next two return -ERETRY after dropping the lock and
 * changing nothing: the caller starts again from here.
 */
int change_begin(struct fs *fs, uint64_t ino, struct inode *inode);

/*
 * Puts bytes `offset` to `end`, which lie in one stripe, into the cache. They are at their places in `pages`, whose
 * references it takes over, or if that is NULL they become zeros, and holes where they are whole blocks.
 */
int change_bytes(struct fs *fs, struct change *change, const struct inode *inode, uint64_t offset, uint64_t end,
                 struct page **pages);

/* Waits if need be until the cache and the pool can take that many more chunks of this stripe. */
int change_admit(struct fs *fs, struct change *change, unsigned more_chunks, bool grows);
