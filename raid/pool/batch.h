/*
 * A batch of I/O to a pool's members: gathered, sorted, merged into long transfers and run on all drives at once.
 *
 * A batch belongs to one thread, and borrows the pages and the arrays that point to them until it has run. Running it
 * takes the pool's lock, briefly.
 */
#pragma once

#include "raid/pool/pool.h"

/*
 * Besides 0 and -ENOMEM, a read can end in:
 *
 *   -ESILENT   the member is out, or gave no answer. This says nothing about the blocks.
 *   -EIO       the member answers, but could not read these blocks.
 *   -ESHUNNED  the blocks are a sore spot, and were not asked for.
 */

struct io {
    enum transfer_op op;
    unsigned member;
    uint64_t block;
    bool in_data_area; /* `block` counts from there, not from the start of the drive */
    struct page **pages;
    unsigned count;
    int *result; /* of a read, or NULL. It is one of those below, whatever errno the drive gave */
};

struct batch {
    struct pool *pool;
    bool durable;   /* writes are flushed before batch_run returns */
    bool separate;  /* no merging, so that a bad sector fails one I/O alone */
    bool insistent; /* sore spots are read too, since nothing else will do */
    bool out_of_memory;
    ARRAY(struct io) ios;
};

/* Running out of memory here is reported by batch_run. */
void batch_add(struct batch *batch, struct io io);
void batch_read(struct batch *batch, place where, struct page **pages, unsigned count, int *result);
void batch_write(struct batch *batch, place where, struct page **pages, unsigned count);

/*
 * Runs and empties the batch. A member that fails a write goes away, which is no error. While the pool is suspended,
 * writes wait as outage.h says, and reads do not. The only other error is -ENOMEM. Failed reads are the caller's to
 * count, and their pages must be thrown away unread.
 */
int batch_run(struct batch *batch);
void batch_destroy(struct batch *batch);

/* Makes all completed writes durable. Waits as a write does. */
int pool_flush(struct pool *pool);

/* For raid/pool/ itself. */
int members_flush(struct pool *pool, member_set members);
void traffic_add(struct traffic *traffic, const struct transfer *transfer, uint64_t start_ns);
/* Asks each drive for a block of its labels, and returns the members that gave one. Needs no lock. */
member_set members_that_answer(struct drive *const drives[MAX_MEMBERS], member_set members, unsigned timeout_ms);
