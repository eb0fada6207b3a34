/*
 * A table of counters in fixed memory, with two tiers that each evict their least recently used key. A key enters the
 * first tier and is promoted when it is seen again, so a flood of keys that are seen once cannot wash out the second.
 *
 * A key is one or two extents, and keeps its slot until it is evicted. No locks.
 */
#pragma once

#include "policy/miners/access.h"
#include "policy/util/id_map.h"
#include "policy/util/ring.h"

enum tier { TIER_RECENT, TIER_FREQUENT, TIERS };

struct tier_slot {
    uint32_t count;
    uint32_t hash;
    enum tier tier;
};

/* It repeats the hash, so that a search reads no slot but the right one. */
struct tier_bucket {
    uint32_t slot; /* or NO_ID */
    uint32_t hash;
};

struct tier_table {
    unsigned key_extents;
    uint32_t tier_capacity, slot_count, bucket_mask;
    uint32_t held[TIERS], evictions[TIERS];
    struct mined_extent *keys;
    struct tier_slot *slots;
    struct ring_link *order;     /* by slot, then the heads of the lists */
    struct tier_bucket *buckets; /* probed in line */
};

/* The slots that a change concerned. `evicted` is NO_ID, or lost its key and may be `slot` itself. */
struct tier_change {
    uint32_t slot, evicted;
};

/* Returns 0 or -ENOMEM. Free the table either way. */
int tier_table_init(struct tier_table *table, unsigned key_extents, uint32_t tier_capacity);
void tier_table_free(struct tier_table *table);

/* The key's slot, or NO_ID. */
uint32_t tier_table_find(const struct tier_table *table, const struct mined_extent *key);

/* Also starts to fetch the key's bucket: hash several keys before touching any, and their cache misses overlap. */
uint32_t tier_table_hash(const struct tier_table *table, const struct mined_extent *key);

/* Counts one sighting. */
struct tier_change tier_table_touch(struct tier_table *table, const struct mined_extent *key, uint32_t hash);

/* Makes a key that is not in the table the newest of `tier`. */
struct tier_change tier_table_insert(struct tier_table *table, const struct mined_extent *key, enum tier tier,
                                     uint32_t count);

/* Puts the key in line for eviction, ahead of all in its tier that are not demoted. */
void tier_table_demote(struct tier_table *table, uint32_t slot);

void tier_table_halve_counts(struct tier_table *table);

/* Walks both tiers, each from its oldest key to its newest. Starts from NO_ID and ends with it. */
uint32_t tier_table_next(const struct tier_table *table, uint32_t slot);

static inline const struct mined_extent *tier_table_key(const struct tier_table *table, uint32_t slot)
{
    return &table->keys[(size_t)slot * table->key_extents];
}
