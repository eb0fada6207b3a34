/*
 * Correlations in one pass and fixed memory, after Harris, Marzullo and Altiparmak, "Real-Time Characterization of Data
 * Access Correlations". One two-tier table counts extents, and another the pairs that share a transaction. A pair
 * cannot be frequent unless its extents are, so when an extent is evicted its pairs are demoted.
 *
 * Eviction alone never forgets a pattern while the tables have room, so all counts are also halved at intervals.
 * docs/miners.md gives the saved format.
 */
#include "policy/miners/miner.h"
#include "policy/miners/tier_table.h"
#include "policy/miners/transaction.h"
#include "policy/util/array.h"
#include "policy/util/random.h"

#include <endian.h>
#include <errno.h>

enum { ITEMS, PAIRS, TABLES };
enum { HALF_LIFE_TRANSACTIONS_PER_ENTRY = 16 };

/* The transaction's newest extent with an earlier one. */
struct pair {
    struct mined_extent key[2];
    unsigned places[2]; /* in the transaction */
    uint32_t hash;
};

/* A request is hashed when it comes and counted when the next does, which gives its buckets time to reach the cache. */
struct arrival {
    struct mined_extent extent;
    uint32_t hash;
    unsigned place; /* in its transaction, so also the number of its pairs */
    bool waiting;
    struct pair pairs[MAX_TRANSACTION_REQUESTS - 1];
};

struct synopsis {
    struct tier_table tables[TABLES];
    struct ring_link *pairs_of; /* a head for each item slot, then a link for each end of each pair slot */
    struct transaction transaction;
    uint32_t item_slots[MAX_TRANSACTION_REQUESTS]; /* of the transaction's extents: too recent to be evicted */
    uint64_t transactions_since_halving;
    struct arrival arrivals[2];
    unsigned latest_arrival;
    bool saves_recent_tier;
};

static uint32_t pair_end(const struct synopsis *synopsis, uint32_t pair, unsigned end)
{
    return synopsis->tables[ITEMS].slot_count + 2 * pair + end;
}

static int start(void *state, const struct miner_options *options)
{
    struct synopsis *synopsis = state;
    if (options->table_entries < MIN_TABLE_ENTRIES || options->table_entries > MAX_TABLE_ENTRIES)
        return -EINVAL;
    if (tier_table_init(&synopsis->tables[ITEMS], 1, options->table_entries) ||
        tier_table_init(&synopsis->tables[PAIRS], 2, options->table_entries))
        return -ENOMEM;
    uint32_t link_count = pair_end(synopsis, synopsis->tables[PAIRS].slot_count, 0);
    synopsis->pairs_of = array_new_table(link_count, sizeof *synopsis->pairs_of);
    if (!synopsis->pairs_of)
        return -ENOMEM;
    for (uint32_t at = 0; at < link_count; at++)
        ring_init(synopsis->pairs_of, at);
    synopsis->transaction.fixed_window_ns = options->window_ns;
    synopsis->saves_recent_tier = !options->save_repeated_only;
    return 0;
}

static void release(void *state)
{
    struct synopsis *synopsis = state;
    tier_table_free(&synopsis->tables[ITEMS]);
    tier_table_free(&synopsis->tables[PAIRS]);
    free(synopsis->pairs_of);
}

static void demote_pairs_of(struct synopsis *synopsis, uint32_t item)
{
    while (item != NO_ID && !ring_alone(synopsis->pairs_of, item)) {
        uint32_t end = synopsis->pairs_of[item].next;
        ring_remove(synopsis->pairs_of, end);
        tier_table_demote(&synopsis->tables[PAIRS], (end - pair_end(synopsis, 0, 0)) / 2);
    }
}

/* Unlinks the evicted pair from its items, and links the changed one to those of its own that the table holds. */
static void relink_pairs(struct synopsis *synopsis, struct tier_change change, const uint32_t items[2])
{
    for (unsigned end = 0; end < 2; end++) {
        if (change.evicted != NO_ID)
            ring_remove(synopsis->pairs_of, pair_end(synopsis, change.evicted, end));
        uint32_t link = pair_end(synopsis, change.slot, end);
        if (items[end] != NO_ID && ring_alone(synopsis->pairs_of, link))
            ring_insert_after(synopsis->pairs_of, items[end], link);
    }
}

static bool comes_before(struct mined_extent a, struct mined_extent b)
{
    if (a.file != b.file)
        return a.file < b.file;
    if (a.chunk != b.chunk)
        return a.chunk < b.chunk;
    return a.chunks != b.chunks ? a.chunks < b.chunks : a.write < b.write;
}

static void make_pair(const struct synopsis *synopsis, unsigned earlier, struct pair *pair)
{
    const struct mined_extent *extents = synopsis->transaction.extents;
    unsigned newest = synopsis->transaction.count - 1, swapped = !comes_before(extents[earlier], extents[newest]);
    pair->places[swapped] = earlier;
    pair->places[!swapped] = newest;
    pair->key[swapped] = extents[earlier];
    pair->key[!swapped] = extents[newest];
    pair->hash = tier_table_hash(&synopsis->tables[PAIRS], pair->key);
}

static void count_pair(struct synopsis *synopsis, const struct pair *pair)
{
    uint32_t items[2] = {synopsis->item_slots[pair->places[0]], synopsis->item_slots[pair->places[1]]};
    relink_pairs(synopsis, tier_table_touch(&synopsis->tables[PAIRS], pair->key, pair->hash), items);
}

static void age(struct synopsis *synopsis)
{
    uint64_t half_life = (uint64_t)HALF_LIFE_TRANSACTIONS_PER_ENTRY * synopsis->tables[ITEMS].tier_capacity;
    if (++synopsis->transactions_since_halving < half_life)
        return;
    synopsis->transactions_since_halving = 0;
    tier_table_halve_counts(&synopsis->tables[ITEMS]);
    tier_table_halve_counts(&synopsis->tables[PAIRS]);
}

static void count_latest_arrival(struct synopsis *synopsis)
{
    struct arrival *arrival = &synopsis->arrivals[synopsis->latest_arrival];
    if (!arrival->waiting)
        return;
    arrival->waiting = false;
    if (arrival->place == 0)
        age(synopsis);
    struct tier_change change = tier_table_touch(&synopsis->tables[ITEMS], &arrival->extent, arrival->hash);
    demote_pairs_of(synopsis, change.evicted);
    synopsis->item_slots[arrival->place] = change.slot;
    for (unsigned i = 0; i < arrival->place; i++)
        count_pair(synopsis, &arrival->pairs[i]);
}

static void observe(void *state, const struct access *access)
{
    struct synopsis *synopsis = state;
    if (transaction_admit(&synopsis->transaction, access) == REPEATS_REQUEST)
        return;
    struct arrival *arrival = &synopsis->arrivals[!synopsis->latest_arrival];
    arrival->extent = access->extent;
    arrival->hash = tier_table_hash(&synopsis->tables[ITEMS], &access->extent);
    arrival->place = synopsis->transaction.count - 1;
    arrival->waiting = true;
    for (unsigned i = 0; i < arrival->place; i++)
        make_pair(synopsis, i, &arrival->pairs[i]);
    count_latest_arrival(synopsis);
    synopsis->latest_arrival = !synopsis->latest_arrival;
}

static int export_items(const struct tier_table *items, struct graph *graph)
{
    for (uint32_t slot = NO_ID; (slot = tier_table_next(items, slot)) != NO_ID;) {
        float count = (float)items->slots[slot].count;
        if (count > 0 && graph_add_node(graph, *tier_table_key(items, slot), count) == NO_ID)
            return -ENOMEM;
    }
    return 0;
}

static int learn(void *state, const struct miner_options *options, struct history history, struct graph *graph)
{
    (void)options;
    (void)history;
    struct synopsis *synopsis = state;
    count_latest_arrival(synopsis);
    const struct tier_table *pairs = &synopsis->tables[PAIRS];
    int error = export_items(&synopsis->tables[ITEMS], graph);
    for (uint32_t slot = NO_ID; !error && (slot = tier_table_next(pairs, slot)) != NO_ID;) {
        if (!pairs->slots[slot].count)
            continue;
        const struct mined_extent *key = tier_table_key(pairs, slot);
        uint32_t a = graph_add_node(graph, key[0], 0), b = graph_add_node(graph, key[1], 0);
        error = a == NO_ID || b == NO_ID ? -ENOMEM : graph_add_edge(graph, a, b, (float)pairs->slots[slot].count);
    }
    return error;
}

/* Saving and loading. All is in little-endian 64-bit words. */

#define SAVED_MAGIC 0x3173706f6e7953adULL /* its last byte is the version */
enum { WORD_BYTES = 8, CHUNKS_SHIFT = 48, WRITE_SHIFT = 63, TIER_SHIFT = 32 };
enum { MAGIC_WORD, AGE_WORD, FIRST_COUNT_WORD, HEADER_WORDS = FIRST_COUNT_WORD + TABLES };

static void put_word(uint8_t **at, uint64_t word)
{
    word = htole64(word);
    memcpy(*at, &word, WORD_BYTES);
    *at += WORD_BYTES;
}

static uint64_t word_at(const uint8_t *bytes, size_t position)
{
    uint64_t word;
    memcpy(&word, bytes + position * WORD_BYTES, WORD_BYTES);
    return le64toh(word);
}

static uint64_t checksum(const uint8_t *bytes, size_t words)
{
    uint64_t sum = words;
    for (size_t i = 0; i < words; i++)
        sum = mix_bits(sum ^ word_at(bytes, i));
    return sum;
}

static size_t entry_words(const struct tier_table *table)
{
    return 2 * table->key_extents + 1;
}

static size_t saved_words(const struct synopsis *synopsis, const uint64_t counts[TABLES])
{
    return HEADER_WORDS + counts[ITEMS] * entry_words(&synopsis->tables[ITEMS]) +
           counts[PAIRS] * entry_words(&synopsis->tables[PAIRS]) + 1;
}

static void put_table(uint8_t **at, const struct tier_table *table, bool with_recent_tier)
{
    for (uint32_t slot = NO_ID; (slot = tier_table_next(table, slot)) != NO_ID;) {
        if (table->slots[slot].tier == TIER_RECENT && !with_recent_tier)
            continue;
        for (unsigned i = 0; i < table->key_extents; i++) {
            struct mined_extent extent = tier_table_key(table, slot)[i];
            put_word(at, extent.file);
            put_word(at,
                     extent.chunk | (uint64_t)extent.chunks << CHUNKS_SHIFT | (uint64_t)extent.write << WRITE_SHIFT);
        }
        put_word(at, table->slots[slot].count | (uint64_t)table->slots[slot].tier << TIER_SHIFT);
    }
}

static int save(void *state, uint8_t **bytes, size_t *size)
{
    struct synopsis *synopsis = state;
    count_latest_arrival(synopsis);
    uint64_t counts[TABLES];
    for (int i = 0; i < TABLES; i++)
        counts[i] = (synopsis->saves_recent_tier ? synopsis->tables[i].held[TIER_RECENT] : 0) +
                    synopsis->tables[i].held[TIER_FREQUENT];
    size_t words = saved_words(synopsis, counts);
    uint8_t *at = *bytes = array_new(words, WORD_BYTES);
    if (!at)
        return -ENOMEM;
    put_word(&at, SAVED_MAGIC);
    put_word(&at, synopsis->transactions_since_halving);
    for (int i = 0; i < TABLES; i++)
        put_word(&at, counts[i]);
    for (int i = 0; i < TABLES; i++)
        put_table(&at, &synopsis->tables[i], synopsis->saves_recent_tier);
    put_word(&at, checksum(*bytes, words - 1));
    *size = words * WORD_BYTES;
    return 0;
}

struct saved_entry {
    struct mined_extent key[2];
    uint32_t count;
    enum tier tier;
};

/* False if the entry makes no sense. */
static bool read_entry(const uint8_t *bytes, unsigned key_extents, struct saved_entry *entry)
{
    for (unsigned i = 0; i < key_extents; i++) {
        uint64_t packed = word_at(bytes, 2 * i + 1);
        entry->key[i] =
            (struct mined_extent){word_at(bytes, 2 * i), packed, packed >> CHUNKS_SHIFT, packed >> WRITE_SHIFT};
        if (entry->key[i].chunks < 1 || entry->key[i].chunks > MAX_EXTENT_CHUNKS)
            return false;
    }
    uint64_t tally = word_at(bytes, 2 * key_extents);
    entry->count = (uint32_t)tally;
    entry->tier = tally >> TIER_SHIFT ? TIER_FREQUENT : TIER_RECENT;
    return tally >> TIER_SHIFT < TIERS && (key_extents == 1 || comes_before(entry->key[0], entry->key[1]));
}

/* Entries come oldest first, so a table smaller than the saved one keeps the newest. */
static void restore_entry(struct synopsis *synopsis, int which, const struct saved_entry *entry)
{
    struct tier_table *table = &synopsis->tables[which], *items = &synopsis->tables[ITEMS];
    if (tier_table_find(table, entry->key) != NO_ID)
        return;
    struct tier_change change = tier_table_insert(table, entry->key, entry->tier, entry->count);
    if (which == ITEMS) {
        demote_pairs_of(synopsis, change.evicted);
        return;
    }
    uint32_t ends[2] = {tier_table_find(items, &entry->key[0]), tier_table_find(items, &entry->key[1])};
    relink_pairs(synopsis, change, ends);
}

static bool read_tables(struct synopsis *synopsis, const uint8_t *bytes, bool restore)
{
    const uint8_t *at = bytes + HEADER_WORDS * WORD_BYTES;
    for (int which = 0; which < TABLES; which++) {
        for (uint64_t left = word_at(bytes, FIRST_COUNT_WORD + which); left > 0; left--) {
            struct saved_entry entry = {0};
            if (!read_entry(at, synopsis->tables[which].key_extents, &entry))
                return false;
            if (restore)
                restore_entry(synopsis, which, &entry);
            at += entry_words(&synopsis->tables[which]) * WORD_BYTES;
        }
    }
    return true;
}

static bool is_whole(const struct synopsis *synopsis, const uint8_t *bytes, size_t size)
{
    if (size < HEADER_WORDS * WORD_BYTES || word_at(bytes, MAGIC_WORD) != SAVED_MAGIC)
        return false;
    uint64_t counts[TABLES];
    for (int i = 0; i < TABLES; i++) {
        counts[i] = word_at(bytes, FIRST_COUNT_WORD + i);
        if (counts[i] > TIERS * MAX_TABLE_ENTRIES)
            return false;
    }
    size_t words = saved_words(synopsis, counts);
    return size == words * WORD_BYTES && word_at(bytes, words - 1) == checksum(bytes, words - 1);
}

static int load(void *state, const uint8_t *bytes, size_t size)
{
    struct synopsis *synopsis = state;
    if (!is_whole(synopsis, bytes, size) || !read_tables(synopsis, bytes, false))
        return -EBADMSG;
    count_latest_arrival(synopsis);
    read_tables(synopsis, bytes, true);
    synopsis->transactions_since_halving = word_at(bytes, AGE_WORD);
    synopsis->transaction.count = 0;
    return 0;
}

const struct miner_kind synopsis_miner = {
    .name = "synopsis",
    .summary = "the recent and frequent pairs of requests, in one pass and fixed memory",
    .state_bytes = sizeof(struct synopsis),
    .start = start,
    .release = release,
    .observe = observe,
    .learn = learn,
    .save = save,
    .load = load,
};
