/* The values in the store: inodes, directory entries and stripe records. Pure; docs/format.md gives the bytes. */
#pragma once

#include "fs/format/file_policy.h"
#include "fs/format/key.h"
#include "policy/scoring.h"
#include "raid/stripe/stripe.h"
#include "raid/util/array.h"

#include <time.h>

enum { INODE_BYTES = 105, FIRST_COOKIE = 3 /* after "." and ".." */ };

struct inode {
    uint64_t ino;
    uint32_t mode, links, uid, gid, device, generation;
    uint64_t size;
    uint64_t blocks; /* of data, as of the last checkpoint */
    struct timespec atime, mtime, ctime;
    uint64_t parent, cookie; /* one of its entries, or for a file one that it once had */
    uint64_t next_cookie;
    struct file_policy policy;
    /* While a file is restriped, the chunks before the boundary are in the new width, and the rest in the old. */
    unsigned width, old_width;
    uint64_t boundary_chunk;
    struct file_trend trend;
    bool truncating; /* stripes beyond its size are still to be removed */
};

/* Where a stripe lies in its file. */
struct stripe_key {
    uint64_t ino, first_chunk;
    unsigned width;
};

struct entry {
    uint64_t ino, cookie;
    uint32_t type; /* S_IFMT bits */
    char name[MAX_NAME_BYTES + 1];
};

/* What the background work has to do with a stripe. */
enum queue { QUEUE_NONE, QUEUE_DUE, QUEUE_COOLS, QUEUE_HELD /* merged only when the pool needs the room */ };

struct record {
    struct stripe_score score; /* its layout is the one wanted, which the stripe may not have yet */
    enum queue queue;
    uint32_t written_at_s;
    struct stripe stripe;
};

enum { MAX_RECORD_BYTES = 8 + MAX_STRIPE_RECORD_BYTES, MAX_ENTRY_BYTES = 1 + 2 * ID_BYTES + MAX_NAME_BYTES };

/* The decoders return -EUCLEAN for a value that is not safe to use. */
struct span inode_encode(const struct inode *inode, uint8_t bytes[INODE_BYTES]);
int inode_decode(uint64_t ino, struct span value, struct inode *inode);

/* The value under KEY_NAME leaves out the name; the one under KEY_ENTRY has it. */
struct span entry_encode(const struct entry *entry, bool with_name, uint8_t bytes[MAX_ENTRY_BYTES]);
int entry_decode(struct span value, struct entry *entry);

struct span record_encode(const struct record *record, uint8_t bytes[MAX_RECORD_BYTES]);
int record_decode(struct span value, struct record *record);

/* False if the record is in no queue. */
bool record_queue_key(const struct record *record, uint64_t ino, uint64_t first_chunk, struct key *key);

struct stripe_key stripe_at(const struct inode *inode, uint64_t chunk);

static inline int compare_stripe_keys(const struct stripe_key *a, const struct stripe_key *b)
{
    return a->ino != b->ino ? COMPARE(a->ino, b->ino) : COMPARE(a->first_chunk, b->first_chunk);
}

static inline struct key stripe_store_key(struct stripe_key where)
{
    return key_of_pair(KEY_STRIPE, where.ino, where.first_chunk);
}

static inline uint64_t stripe_first_block(struct stripe_key where)
{
    return where.first_chunk * CHUNK_BLOCKS;
}

static inline uint64_t stripe_end_block(struct stripe_key where)
{
    return (where.first_chunk + where.width) * CHUNK_BLOCKS;
}
