/*
 * The intent log, which makes changes durable between checkpoints.
 *
 * Every member has a ring, and each record goes to three of them, the SSDs if there are three. A commit is one or more
 * records, and counts only if all are there. A record names its pool and the mount's random nonce, has a sequence
 * number and the checksum of the record before, and is never rewritten. Replay takes the union of all the rings.
 *
 * A `struct log` is under the filesystem's lock. A commit belongs to its maker, and is sealed and written without the
 * lock; the caller sees to it that only one is being made at a time.
 */
#pragma once

#include "fs/format/key.h"
#include "raid/pool/batch.h"

enum { MAX_RECORD_BLOCKS = 128, RECORD_HEAD_BLOCKS = 8, RECORD_HEADER_BYTES = 56 };

/* Where a root's log begins, or where the next record goes. Offsets count blocks, and never wrap. */
struct log_position {
    uint64_t nonce, sequence, previous_sum;
    uint64_t end; /* 0, or once a mount has replayed this log, one more than the number of records that it took */
    uint64_t offsets[MAX_MEMBERS];
};

struct log {
    struct log_position tail, head;
};

/* Consecutive blocks of one stripe. */
struct log_blocks {
    uint64_t ino, first_chunk;
    unsigned width, first_block, count;
    bool holes; /* no pages come with them */
};

struct log_record {
    struct page *pages[MAX_RECORD_BLOCKS]; /* its head, once sealed, and then its data */
    unsigned data_blocks;
    member_set members;
    struct writer out;
    uint8_t head[RECORD_HEAD_BLOCKS * BLOCK_BYTES];
};

struct log_commit {
    ARRAY(struct log_record *) records;
    bool out_of_memory;
    struct log_position start;
};

void log_add_item(struct log_commit *commit, struct item item);
/* At most a chunk's. Holds the pages. */
void log_add_blocks(struct log_commit *commit, const struct log_blocks *blocks, struct page *const *pages);

/* Gives the commit its place in the rings. -ENOSPC if they cannot take it before the next checkpoint. */
int log_reserve(struct log *log, struct pool *pool, struct log_commit *commit);
/* Makes the commit durable, and gives the checksum that the log's head must go on from. */
int log_write(struct pool *pool, struct log_commit *commit, uint64_t *last_sum);
void log_commit_free(struct log_commit *commit);

/* How full the rings in use are. */
unsigned log_percent_used(const struct log *log, struct pool *pool);
member_set log_members(const struct health *health);

/* Adds a ring's I/O to a batch, in two parts if it wraps. `results` may be NULL. */
void log_add_io(struct batch *batch, enum transfer_op op, unsigned member, uint64_t offset, struct page **pages,
                unsigned count, int results[2]);
unsigned log_ring_blocks(struct pool *pool, unsigned member);
