/*
 * A member's backlog: the blocks that were written to it, or meant for it, since its last good flush. A drive that is
 * reset may lose its cache, and one that is away takes nothing. Writing the backlog again makes up for both.
 *
 * It holds a reference to each page. The caller locks.
 */
#pragma once

#include "raid/drive/drive.h"

struct kept_block {
    uint64_t block;
    struct page *page;
    size_t turn; /* for sorting */
};

/* A zeroed one is empty. */
struct backlog {
    ARRAY(struct kept_block); /* oldest first */
    uint64_t released;        /* how many came before those */
    size_t promised;
};

/* Makes sure that so many more blocks can be kept. The caller takes them off `promised` when it is done. */
int backlog_promise(struct backlog *backlog, size_t blocks);
void backlog_keep(struct backlog *backlog, uint64_t block, struct page *const *pages, unsigned count);

/* A mark for backlog_release, which lets go of all that was kept before it. */
static inline uint64_t backlog_mark(const struct backlog *backlog)
{
    return backlog->released + backlog->count;
}

void backlog_release(struct backlog *backlog, uint64_t mark);
void backlog_destroy(struct backlog *backlog);

/* The copy can be written while others go on adding to the original. */
int backlog_copy(const struct backlog *backlog, struct backlog *copy);
/* Writes the newest contents of each block, and flushes. -EIO if the drive fails any of it, or -ENOMEM. */
int backlog_write(struct backlog *copy, struct drive *drive, unsigned timeout_ms);
