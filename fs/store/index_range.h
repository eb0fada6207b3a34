/*
 * Private to the index: the sums that tell a current record from an older one with a good seal.
 *
 * Each tier is cut into ranges, which start at its head and at one name in 16, chosen by its hash. For each range the
 * tier above has a node, named after the first record, with the sum of the records' fingerprints. The top tier is one
 * range, whose sum is in the stamp. So a record is current if its range adds up and that range's node is current.
 *
 * The caller owns the structs. The rules for cursors are those of index_record.h.
 */
#pragma once

#include "fs/store/index_record.h"

enum { NODE_VALUE_BYTES = 8, VOUCHED_SLOTS = 1 << 14 };

struct range {
    struct key first, last; /* names */
    uint64_t sum;
};

/* The fingerprints of some records that are known to be current. A newcomer takes the slot of another. */
struct vouched {
    uint64_t era; /* added to each, so that a new era empties the table */
    uint64_t slots[VOUCHED_SLOTS];
};

static inline void vouched_add(struct vouched *vouched, uint64_t fingerprint)
{
    vouched->slots[fingerprint % VOUCHED_SLOTS] = fingerprint + vouched->era;
}

static inline bool vouched_has(const struct vouched *vouched, uint64_t fingerprint)
{
    return vouched->slots[fingerprint % VOUCHED_SLOTS] == fingerprint + vouched->era;
}

static inline void vouched_remove(struct vouched *vouched, uint64_t fingerprint)
{
    if (vouched_has(vouched, fingerprint))
        vouched->slots[fingerprint % VOUCHED_SLOTS] = 0;
}

static inline void vouched_clear(struct vouched *vouched)
{
    vouched->era++;
}

bool starts_range(const struct sealed *record);

/* Adds up the range of `member`. Its records enter `vouched` at once, so that is void unless the sum proves right. */
int range_read(const struct index_cursor *cursor, const struct sealed *member, struct vouched *vouched,
               struct range *range);
/* Compares the sum with the range's node, which it returns unproved. In the top tier it compares with `top_sum`. */
int range_check(const struct index_cursor *cursor, unsigned tier, const struct range *range, uint64_t top_sum,
                struct sealed *node);
/* The node that the range should have. */
struct item range_node(const struct range *range, uint8_t value[NODE_VALUE_BYTES]);
