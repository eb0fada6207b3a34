/*
 * A batch of I/O to a pool's members: gathered, sorted, merged into long transfers and run on all drives at once.
 *
 * A batch belongs to one thread, and borrows the pages and the arrays that point to them until it has run. Running it
 * takes the pool's lock, briefly.
 */
#pragma once

#include "raid/pool/pool.h"

struct io {
    enum transfer_op op;
    unsigned member;
    uint64_t block;
    bool in_data_area; /* `block` counts from there, not from the start of the drive */
    struct page **pages;
    unsigned count;
    int *result; /* or NULL. -ENODEV if the member has failed, and was not asked */
};

struct batch {
    struct pool *pool;
    bool durable;  /* writes are flushed before batch_run returns */
    bool separate; /* no merging, so that a bad sector fails one I/O alone */
    bool out_of_memory;
    ARRAY(struct io) ios;
};

/* Running out of memory here is reported by batch_run. */
void batch_add(struct batch *batch, struct io io);
void batch_read(struct batch *batch, place where, struct page **pages, unsigned count, int *result);
void batch_write(struct batch *batch, place where, struct page **pages, unsigned count);

/*
 * Runs and empties the batch. A member that fails a write is failed, and that is no error while the pool can bear it.
 * Errors are -ENOMEM, -ENOSPC from beneath a drive, and -EIO for writes to a suspended pool. Failed reads are the
 * caller's to count, and their pages must be thrown away unread.
 */
int batch_run(struct batch *batch);
void batch_destroy(struct batch *batch);

/* Makes all completed writes durable. */
int pool_flush(struct pool *pool);
