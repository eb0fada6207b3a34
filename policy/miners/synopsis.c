/*
 * Correlations in one pass and fixed memory, after Harris, Marzullo and Altiparmak, "Real-Time Characterization of Data
 * Access Correlations". One two-tier table counts extents, and another the pairs that share a transaction. A pair
 * cannot be frequent unless its extents are, so when an extent is evicted its pairs are demoted.
 *
 * Eviction alone never forgets a pattern while the tables have room, so all counts are also halved at intervals.
 */
#include "policy/miners/synopsis.h"

#include "policy/miners/miner.h"
#include "policy/util/array.h"

#include <errno.h>

enum { HALF_LIFE_TRANSACTIONS_PER_ENTRY = 16 };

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

void synopsis_catch_up(struct synopsis *synopsis)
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
    synopsis_catch_up(synopsis);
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
    synopsis_catch_up(synopsis);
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

void synopsis_restore(struct synopsis *synopsis, int which, const struct saved_entry *entry)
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

const struct miner_kind synopsis_miner = {
    .name = "synopsis",
    .summary = "the recent and frequent pairs of requests, in one pass and fixed memory",
    .state_bytes = sizeof(struct synopsis),
    .start = start,
    .release = release,
    .observe = observe,
    .learn = learn,
    .save = synopsis_save,
    .load = synopsis_load,
};
