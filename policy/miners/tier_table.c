#include "policy/miners/tier_table.h"

#include "policy/util/array.h"
#include "policy/util/random.h"

#include <errno.h>

/*
 * The links in `order` after those of the slots. A tier's ring runs from its head through its keys, newest first, to
 * its mark, and then through the demoted keys. Those queue: if each jumped ahead, the first would never be evicted.
 */
enum { FIRST_MARK = TIERS, FREE_SLOTS = FIRST_MARK + TIERS, LISTS };

enum { EVICTIONS_FORESEEN = 16 };

static uint32_t head(const struct tier_table *table, unsigned list)
{
    return table->slot_count + list;
}

int tier_table_init(struct tier_table *table, unsigned key_extents, uint32_t tier_capacity)
{
    uint32_t slot_count = TIERS * tier_capacity, bucket_count = 1;
    while (bucket_count < 2 * slot_count)
        bucket_count *= 2;
    *table = (struct tier_table){
        .key_extents = key_extents,
        .tier_capacity = tier_capacity,
        .slot_count = slot_count,
        .bucket_mask = bucket_count - 1,
        .keys = array_new_table(slot_count, key_extents * sizeof *table->keys),
        .slots = array_new_table(slot_count, sizeof *table->slots),
        .order = array_new_table(slot_count + LISTS, sizeof *table->order),
        .buckets = array_new_table(bucket_count, sizeof *table->buckets),
    };
    if (!table->keys || !table->slots || !table->order || !table->buckets)
        return -ENOMEM;
    memset(table->buckets, 0xff, bucket_count * sizeof *table->buckets); /* NO_ID */
    for (uint32_t at = 0; at < slot_count + LISTS; at++)
        ring_init(table->order, at);
    for (unsigned tier = 0; tier < TIERS; tier++)
        ring_insert_after(table->order, head(table, tier), head(table, FIRST_MARK + tier));
    for (uint32_t slot = slot_count; slot-- > 0;)
        ring_insert_after(table->order, head(table, FREE_SLOTS), slot);
    return 0;
}

void tier_table_free(struct tier_table *table)
{
    free(table->keys);
    free(table->slots);
    free(table->order);
    free(table->buckets);
    *table = (struct tier_table){0};
}

uint32_t tier_table_hash(const struct tier_table *table, const struct mined_extent *key)
{
    uint64_t hash = 0, words[2];
    for (unsigned i = 0; i < table->key_extents; i++) {
        memcpy(words, &key[i], sizeof words);
        hash = mix_bits(mix_bits(hash ^ words[0]) ^ words[1]);
    }
    __builtin_prefetch(&table->buckets[hash & table->bucket_mask]);
    return (uint32_t)hash;
}

static uint32_t find_hashed(const struct tier_table *table, const struct mined_extent *key, uint32_t hash)
{
    for (uint32_t at = hash;; at++) {
        struct tier_bucket bucket = table->buckets[at & table->bucket_mask];
        if (bucket.slot == NO_ID ||
            (bucket.hash == hash && !memcmp(tier_table_key(table, bucket.slot), key, table->key_extents * sizeof *key)))
            return bucket.slot;
    }
}

/* Searches from the hash's own bucket for the one that holds `slot`, which may be NO_ID. */
static uint32_t bucket_of(const struct tier_table *table, uint32_t hash, uint32_t slot)
{
    while (table->buckets[hash & table->bucket_mask].slot != slot)
        hash++;
    return hash & table->bucket_mask;
}

/* Moves later entries back into the hole, where it would otherwise end the search for them. */
static void empty_bucket(struct tier_table *table, uint32_t hole)
{
    struct tier_bucket *buckets = table->buckets;
    uint32_t mask = table->bucket_mask;
    for (uint32_t at = (hole + 1) & mask; buckets[at].slot != NO_ID; at = (at + 1) & mask) {
        if (((at - buckets[at].hash) & mask) >= ((at - hole) & mask)) {
            buckets[hole] = buckets[at];
            hole = at;
        }
    }
    buckets[hole].slot = NO_ID;
}

uint32_t tier_table_find(const struct tier_table *table, const struct mined_extent *key)
{
    return find_hashed(table, key, tier_table_hash(table, key));
}

static void leave_tier(struct tier_table *table, uint32_t slot)
{
    ring_remove(table->order, slot);
    table->held[table->slots[slot].tier]--;
}

static void enter_tier(struct tier_table *table, uint32_t slot, enum tier tier)
{
    ring_insert_after(table->order, head(table, tier), slot);
    table->slots[slot].tier = tier;
    table->held[tier]++;
}

/* Steps back through a tier, over its mark. */
static uint32_t newer(const struct tier_table *table, uint32_t at)
{
    at = table->order[at].previous;
    return at >= head(table, FIRST_MARK) ? table->order[at].previous : at;
}

/* Returns the slot that was emptied, or NO_ID if there was room. */
static uint32_t make_room(struct tier_table *table, enum tier tier)
{
    if (table->held[tier] < table->tier_capacity)
        return NO_ID;
    uint32_t oldest = newer(table, head(table, tier));
    empty_bucket(table, bucket_of(table, table->slots[oldest].hash, oldest));
    leave_tier(table, oldest);
    ring_insert_after(table->order, head(table, FREE_SLOTS), oldest);
    if (++table->evictions[tier] % EVICTIONS_FORESEEN == 0) { /* together, so that their cache misses overlap */
        uint32_t next = newer(table, head(table, tier));
        for (int i = 0; i < EVICTIONS_FORESEEN && next < table->slot_count; i++, next = newer(table, next))
            __builtin_prefetch(&table->buckets[table->slots[next].hash & table->bucket_mask]);
    }
    return oldest;
}

static struct tier_change insert_hashed(struct tier_table *table, const struct mined_extent *key,
                                        struct tier_slot entry)
{
    uint32_t evicted = make_room(table, entry.tier), slot = table->order[head(table, FREE_SLOTS)].next;
    table->buckets[bucket_of(table, entry.hash, NO_ID)] = (struct tier_bucket){slot, entry.hash};
    table->slots[slot] = entry;
    memcpy(&table->keys[(size_t)slot * table->key_extents], key, table->key_extents * sizeof *key);
    ring_remove(table->order, slot);
    enter_tier(table, slot, entry.tier);
    return (struct tier_change){slot, evicted};
}

struct tier_change tier_table_insert(struct tier_table *table, const struct mined_extent *key, enum tier tier,
                                     uint32_t count)
{
    return insert_hashed(table, key,
                         (struct tier_slot){.count = count, .hash = tier_table_hash(table, key), .tier = tier});
}

struct tier_change tier_table_touch(struct tier_table *table, const struct mined_extent *key, uint32_t hash)
{
    uint32_t slot = find_hashed(table, key, hash);
    if (slot == NO_ID)
        return insert_hashed(table, key, (struct tier_slot){.count = 1, .hash = hash, .tier = TIER_RECENT});
    table->slots[slot].count += table->slots[slot].count < UINT32_MAX;
    leave_tier(table, slot);
    uint32_t evicted = make_room(table, TIER_FREQUENT);
    enter_tier(table, slot, TIER_FREQUENT);
    return (struct tier_change){slot, evicted};
}

void tier_table_demote(struct tier_table *table, uint32_t slot)
{
    ring_remove(table->order, slot);
    ring_insert_after(table->order, head(table, FIRST_MARK + table->slots[slot].tier), slot);
}

void tier_table_halve_counts(struct tier_table *table)
{
    for (uint32_t slot = 0; slot < table->slot_count; slot++)
        table->slots[slot].count /= 2;
}

uint32_t tier_table_next(const struct tier_table *table, uint32_t slot)
{
    slot = newer(table, slot == NO_ID ? head(table, TIER_RECENT) : slot);
    if (slot == head(table, TIER_RECENT))
        slot = newer(table, head(table, TIER_FREQUENT));
    return slot == head(table, TIER_FREQUENT) ? NO_ID : slot;
}
