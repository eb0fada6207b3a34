/*
 * Private to the index: its records. Each is sealed with a checksum of its key, its value and the key that follows it.
 * A seal shows that a record was once written, and index_range.h that it is the current one.
 *
 * A record has a name in a tier. Tier 0 holds the items, named by their keys, and the tiers above it hold nodes. Each
 * tier starts with a head, whose name is empty. docs/format.md gives the bytes.
 *
 * Every function that takes a cursor must run under the guard, and belongs to that cursor's reader or writer.
 */
#pragma once

#include "fs/store/index.h"

#include <lmdb.h>

enum { TIERS = 7, TOP_TIER = TIERS - 1, STAMP_TIER = TIERS };
enum { TIER_PREFIX_BYTES = 2, SEAL_BYTES = 8, END_OF_CHAIN = 0 };

#define HEAD_NAME ((struct span){(const uint8_t *)"", 0})

struct index_cursor {
    MDB_cursor *lmdb;
    uint64_t salt;
};

/* It points into the file until it is kept. A writer's next change then makes it invalid. */
struct sealed {
    unsigned tier;
    struct span name, value;
    uint64_t name_hash; /* salted, so that no choice of file names can make a range long */
    uint32_t seal, next_sum;
};

struct kept {
    struct sealed record;
    uint8_t name[MAX_KEY_BYTES];
    uint8_t stored[SEAL_BYTES + MAX_VALUE_BYTES];
};

/* Where a name is, or would be. */
struct spot {
    bool has_next, is_exact;
    struct sealed next; /* the first record from there on */
    struct sealed before;
};

/* What the stamp's record holds. */
struct stored_stamp {
    struct index_stamp stamp;
    uint64_t salt, top_sum;
};

uint32_t sealed_key_sum(unsigned tier, struct span name);
uint64_t sealed_fingerprint(const struct sealed *record);

/* These two do not check the seal. The first finds the first record from that name on. -ENOENT at either end. */
int sealed_peek(const struct index_cursor *cursor, unsigned tier, struct span name, struct sealed *record);
int sealed_step(const struct index_cursor *cursor, MDB_cursor_op step, struct sealed *record);

/* One that must be there. */
int sealed_get(const struct index_cursor *cursor, unsigned tier, struct span name, struct sealed *record);
/* Fills in all of the spot but `before`. */
int sealed_find(const struct index_cursor *cursor, unsigned tier, struct span name, struct spot *spot);
/* Straight after that, fills in `before`, whose seal must say that nothing lies between it and `next`. */
int sealed_find_before(const struct index_cursor *cursor, unsigned tier, struct span name, struct spot *spot);

/* Checks the seal on the copy, since a page of the map may be read from the disk again at any moment. */
int sealed_keep(struct kept *kept, const struct sealed *record);
void sealed_make(struct kept *kept, uint64_t salt, unsigned tier, struct item item);
/* Seals it anew, and puts it in the file. `flags` are LMDB's. */
int sealed_store(const struct index_cursor *cursor, struct kept *kept, uint32_t next_sum, unsigned flags);
int sealed_delete(const struct index_cursor *cursor, unsigned tier, struct span name);

int stamp_load(MDB_cursor *lmdb, struct stored_stamp *stored);
/* Overwrites `scratch`. */
int stamp_store(MDB_cursor *lmdb, const struct stored_stamp *stored, struct kept *scratch);
