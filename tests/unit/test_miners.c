#include "policy/miners/tier_table.h"
#include "policy/miners/transaction.h"
#include "tests/unit/mining.h"

#include <errno.h>
#include <math.h>

static enum admission admit(struct transaction *transaction, uint64_t chunk, uint64_t time_ns, uint64_t latency_ns)
{
    return transaction_admit(transaction, &(struct access){read_of(chunk), time_ns, latency_ns});
}

static struct miner *new_synopsis(uint32_t entries)
{
    struct miner_options options = default_miner_options;
    options.table_entries = entries;
    return new_miner("synopsis", options);
}

static void feed_pair(struct miner *miner, uint64_t a, uint64_t b, uint64_t *now_ns)
{
    *now_ns += 100 * MS;
    feed(miner, read_of(a), *now_ns);
    feed(miner, read_of(b), *now_ns);
}

static void feed_noise(struct miner *miner, struct random random, int count)
{
    for (uint64_t now_ns = 0; count-- > 0; now_ns += random_below(&random, 4 * MS)) {
        uint64_t chunk = random_below(&random, 12), chunks = 1 + random_below(&random, 2);
        feed(miner, (struct mined_extent){random_below(&random, 2), chunk, chunks, random_below(&random, 2)}, now_ns);
    }
}

static void assert_same_graph(const struct graph *a, const struct graph *b)
{
    assert_int_equal(a->nodes.count, b->nodes.count);
    assert_int_equal(a->edge_count, b->edge_count);
    assert_true(a->edge_count > 0);
    for (const struct edge *edge = a->edges; edge < a->edges + a->edge_count; edge++)
        assert_int_equal(weight_between(b, graph_extent(a, edge->a), graph_extent(a, edge->b)), edge->weight);
}

TEST(a_transaction_lasts_twice_the_mean_latency)
{
    struct transaction transaction = {0};
    assert_int_equal(admit(&transaction, 1, 0, 1 * MS), OPENS_TRANSACTION);
    assert_int_equal(admit(&transaction, 2, 4 * MS, 3 * MS), JOINS_TRANSACTION);
    assert_int_equal(admit(&transaction, 3, 4 * MS + 1, 2 * MS), OPENS_TRANSACTION);
}

TEST(a_burst_ends_its_transaction_once_it_is_answered)
{
    struct transaction transaction = {0};
    for (uint64_t i = 1; i <= 5; i++)
        assert_int_equal(admit(&transaction, i, 0, i * MS), i == 1 ? OPENS_TRANSACTION : JOINS_TRANSACTION);
    assert_int_equal(admit(&transaction, 6, 5 * MS, 3 * MS), OPENS_TRANSACTION);
    assert_int_equal(admit(&transaction, 7, 8 * MS, 3 * MS), JOINS_TRANSACTION);
}

TEST(so_does_a_burst_that_is_answered_from_memory)
{
    struct transaction transaction = {0};
    for (uint64_t i = 0; i < 100; i++)
        assert_int_equal(admit(&transaction, i, i * 100 * MS, 20 * MS), OPENS_TRANSACTION);
    for (uint64_t i = 0; i < 15; i++)
        assert_int_equal(admit(&transaction, i, 10000 * MS + i / 5 * 5 * MS + i % 5 * MS / 10, MS / 50),
                         i % 5 ? JOINS_TRANSACTION : OPENS_TRANSACTION);
}

TEST(a_transaction_holds_eight_distinct_requests)
{
    struct transaction transaction = {.fixed_window_ns = MS};
    for (uint64_t chunk = 0; chunk < 8; chunk++) {
        assert_int_equal(admit(&transaction, chunk, 0, 0), chunk ? JOINS_TRANSACTION : OPENS_TRANSACTION);
        assert_int_equal(admit(&transaction, 0, 0, 0), REPEATS_REQUEST);
    }
    assert_int_equal(admit(&transaction, 8, 0, 0), OPENS_TRANSACTION);
    assert_int_equal(transaction_admit(&transaction, &(struct access){.extent = {1, 8, 1, true}}), JOINS_TRANSACTION);
}

/* Figure 2 of Harris et al.: requests for four and three blocks imply 9 correlations within and 12 between them. */
TEST(extents_expand_to_the_papers_block_correlations)
{
    struct miner *miner = new_synopsis(8);
    feed(miner, (struct mined_extent){1, 100, 4, false}, 0);
    feed(miner, (struct mined_extent){1, 200, 3, false}, 0);
    struct graph chunks = EMPTY_GRAPH;
    assert_int_equal(learned(miner)->edge_count, 1);
    assert_int_equal(graph_by_chunk(miner_graph(miner), false, &chunks), 0);
    assert_int_equal(chunks.edge_count, 9 + 12);
    graph_free(&chunks);
    miner_destroy(miner);
}

/* Figure 2 of Tomes et al. */
TEST(pairs_counts_the_papers_example)
{
    const uint64_t requests[][2] = {{0, 1}, {0, 2}, {0, 3}, {1, 1}, {1, 3}, {1, 4}, {2, 4}, {2, 5}};
    const int edges[][3] = {{1, 2, 1}, {1, 3, 2}, {2, 3, 1}, {1, 4, 1}, {3, 4, 1}, {4, 5, 1}};
    struct miner *miner = new_miner("pairs", default_miner_options);
    for (size_t i = 0; i < sizeof requests / sizeof *requests; i++)
        feed(miner, read_of(requests[i][1]), requests[i][0] * 100 * MS);
    assert_int_equal(learned(miner)->edge_count, 6);
    for (int i = 0; i < 6; i++)
        assert_int_equal(weight_between(miner_graph(miner), read_of(edges[i][0]), read_of(edges[i][1])), edges[i][2]);
    miner_destroy(miner);
}

TEST(pairs_on_any_threads_agrees_with_a_synopsis_that_has_room)
{
    struct random random = seeded();
    struct miner *synopsis = new_synopsis(8192);
    feed_noise(synopsis, random, 5000);
    struct miner_options options = default_miner_options;
    for (options.threads = 1; options.threads <= 3; options.threads++) {
        struct miner *pairs = new_miner("pairs", options);
        feed_noise(pairs, random, 5000);
        assert_same_graph(learned(pairs), learned(synopsis));
        miner_destroy(pairs);
    }
    miner_destroy(synopsis);
}

TEST(a_batch_miner_learns_from_the_latest_accesses_only)
{
    struct miner_options options = default_miner_options;
    options.history_limit = 6;
    struct miner *miner = new_miner("pairs", options);
    uint64_t now_ns = 0;
    for (uint64_t i = 0; i < 20; i++) {
        feed_pair(miner, i, 100 + i, &now_ns);
        if (i % 4 != 3)
            continue;
        assert_int_equal(learned(miner)->edge_count, 3);
        for (uint64_t kept = i - 2; kept <= i; kept++)
            assert_int_equal(weight_between(miner_graph(miner), read_of(kept), read_of(100 + kept)), 1);
    }
    miner_destroy(miner);
}

static uint32_t touch(struct tier_table *table, uint64_t chunk)
{
    struct mined_extent key = read_of(chunk);
    return tier_table_touch(table, &key, tier_table_hash(table, &key)).slot;
}

static bool holds(const struct tier_table *table, uint64_t chunk)
{
    struct mined_extent key = read_of(chunk);
    return tier_table_find(table, &key) != NO_ID;
}

TEST(a_promoted_key_outlives_a_flood_and_a_demoted_one_goes_first)
{
    struct tier_table table;
    assert_int_equal(tier_table_init(&table, 1, 3), 0);
    touch(&table, 1);
    touch(&table, 1);
    for (uint64_t chunk = 10; chunk < 100; chunk++)
        touch(&table, chunk);
    assert_true(holds(&table, 1) && holds(&table, 97) && !holds(&table, 96));
    tier_table_demote(&table, touch(&table, 100));
    touch(&table, 101);
    assert_true(holds(&table, 98) && !holds(&table, 100));
    tier_table_free(&table);
}

TEST(a_table_finds_all_that_it_holds_through_many_evictions)
{
    struct random random = seeded();
    struct tier_table table;
    assert_int_equal(tier_table_init(&table, 1, 8), 0);
    for (int i = 0; i < 20000; i++) {
        uint32_t touched = touch(&table, random_below(&random, 60)), held = 0;
        if (i % 5 == 0)
            tier_table_demote(&table, touched);
        for (uint32_t slot = NO_ID; (slot = tier_table_next(&table, slot)) != NO_ID; held++)
            assert_int_equal(tier_table_find(&table, tier_table_key(&table, slot)), slot);
        assert_int_equal(held, table.held[TIER_RECENT] + table.held[TIER_FREQUENT]);
    }
    tier_table_free(&table);
}

TEST(evicting_an_extent_demotes_its_pairs)
{
    struct miner *miner = new_synopsis(8);
    uint64_t now_ns = 0;
    feed_pair(miner, 1, 2, &now_ns);
    for (uint64_t chunk = 1; chunk <= 2; chunk++) /* promotes the two extents, but not their pair */
        feed(miner, read_of(chunk), now_ns += 100 * MS);
    feed_pair(miner, 3, 4, &now_ns);
    for (uint64_t i = 0; i < 7; i++) /* evicts 3 and 4, and then one pair */
        feed_pair(miner, 10 + i, 20 + i, &now_ns);
    assert_int_equal(weight_between(learned(miner), read_of(1), read_of(2)), 1);
    assert_int_equal(weight_between(miner_graph(miner), read_of(3), read_of(4)), 0);
    miner_destroy(miner);
}

static uint64_t exponential_ns(struct random *random, uint64_t mean_ns)
{
    return (uint64_t)(-log(1 - random_fraction(random)) * (double)mean_ns);
}

/* Four pairs of Zipf popularity, every 200 ms on average, among random requests every 100 ms. */
static void feed_synthetic(struct miner *miner, struct random *random, struct mined_extent planted[4][2], int times[4],
                           uint64_t *now_ns)
{
    for (int event = 0; event < 6000; event++) {
        *now_ns += exponential_ns(random, 200 * MS / 3);
        if (random_below(random, 3)) {
            feed(miner, read_of(random_below(random, 1 << 23)), *now_ns);
            continue;
        }
        uint32_t percent = random_below(random, 100), rank = (percent >= 48) + (percent >= 72) + (percent >= 88);
        feed(miner, planted[rank][0], *now_ns);
        feed(miner, planted[rank][1], *now_ns);
        times[rank]++;
    }
}

static void plant(struct random *random, int long_sides, struct mined_extent planted[4][2])
{
    for (int rank = 0; rank < 4; rank++)
        for (int side = 0; side < 2; side++)
            planted[rank][side] = (struct mined_extent){1, random_below(random, 1 << 23),
                                                        side < long_sides ? 1 + random_below(random, 16) : 1, false};
}

TEST(the_synopsis_finds_one_to_one_one_to_many_and_many_to_many)
{
    struct random random = seeded();
    for (int long_sides = 0; long_sides <= 2; long_sides++) {
        struct miner *miner = new_synopsis(512);
        struct mined_extent planted[4][2];
        int times[4] = {0};
        uint64_t now_ns = 0;
        plant(&random, long_sides, planted);
        feed_synthetic(miner, &random, planted, times, &now_ns);
        const struct graph *graph = learned(miner);
        for (int rank = 0; rank < 4; rank++)
            assert_in_range(weight_between(graph, planted[rank][0], planted[rank][1]), times[rank] * 4 / 5,
                            times[rank]);
        miner_destroy(miner);
    }
}

TEST(the_synopsis_forgets_after_a_drift)
{
    struct miner *miner = new_synopsis(16);
    uint64_t now_ns = 0;
    for (int i = 0; i < 100; i++)
        feed_pair(miner, 1, 2, &now_ns);
    assert_int_equal(weight_between(learned(miner), read_of(1), read_of(2)), 100);
    for (uint64_t i = 0; i < 32; i++)
        feed_pair(miner, 100 + i / 2, 200 + i / 2, &now_ns);
    assert_int_equal(weight_between(learned(miner), read_of(1), read_of(2)), 0);
    assert_int_equal(weight_between(miner_graph(miner), read_of(100), read_of(200)), 2);
    miner_destroy(miner);
}

TEST(the_synopsis_forgets_even_when_it_has_room)
{
    struct miner *miner = new_synopsis(16);
    uint64_t now_ns = 0;
    for (int i = 0; i < 2100; i++)
        feed_pair(miner, i < 100 ? 1 : 3, 2, &now_ns);
    assert_int_equal(weight_between(learned(miner), read_of(1), read_of(2)), 0);
    assert_true(weight_between(miner_graph(miner), read_of(3), read_of(2)) > 100);
    miner_destroy(miner);
}

TEST(a_saved_synopsis_loads_at_any_size)
{
    struct random random = seeded();
    struct miner *saved = new_synopsis(256), *same = new_synopsis(256), *smaller = new_synopsis(8);
    uint8_t *bytes, *again;
    size_t size, size_again;
    feed_noise(saved, random, 3000);
    assert_int_equal(miner_save(saved, &bytes, &size), 0);
    assert_int_equal(miner_load(same, bytes, size), 0);
    assert_same_graph(learned(same), learned(saved));
    assert_int_equal(miner_save(same, &again, &size_again), 0);
    assert_int_equal(size, size_again);
    assert_memory_equal(bytes, again, size);
    assert_int_equal(miner_load(smaller, bytes, size), 0);
    assert_int_equal(learned(smaller)->edge_count, 16);
    feed_noise(smaller, random, 3000);
    free(bytes);
    free(again);
    miner_destroy(saved);
    miner_destroy(same);
    miner_destroy(smaller);
}

TEST(a_damaged_synopsis_is_refused)
{
    struct miner *saved = new_synopsis(8), *fresh = new_synopsis(8);
    uint8_t *bytes;
    size_t size;
    feed_noise(saved, seeded(), 100);
    assert_int_equal(miner_save(saved, &bytes, &size), 0);
    for (size_t at = 0; at < size; at++) {
        assert_int_equal(miner_load(fresh, bytes, at), -EBADMSG);
        bytes[at] ^= 1 << at % 7;
        assert_int_equal(miner_load(fresh, bytes, size), -EBADMSG);
        bytes[at] ^= 1 << at % 7;
    }
    assert_int_equal(learned(fresh)->nodes.count, 0);
    free(bytes);
    miner_destroy(saved);
    miner_destroy(fresh);
}

TEST(every_miner_copes_with_nothing_and_refuses_bad_extents)
{
    for (const struct miner_kind *const *kind = miner_kinds; *kind; kind++) {
        struct miner *miner = new_miner((*kind)->name, default_miner_options);
        struct mined_extent recent = read_of(7);
        struct prediction prediction = {.recent = &recent, .recent_count = 1, .wanted = 5};
        assert_int_equal(miner_predict(miner, &prediction), 0);
        assert_int_equal(miner_observe(miner, &(struct access){.extent.chunks = 0}), -EINVAL);
        assert_int_equal(miner_observe(miner, &(struct access){.extent.chunks = MAX_EXTENT_CHUNKS + 1}), -EINVAL);
        assert_int_equal(learned(miner)->edge_count, 0);
        for (int i = 0; i < 10; i++)
            feed(miner, recent, 0);
        learned(miner);
        assert_int_equal(miner_predict(miner, &prediction), 0);
        assert_int_equal(prediction.count, strcmp((*kind)->name, "sequential") ? 0 : 5);
        miner_destroy(miner);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_transaction_lasts_twice_the_mean_latency),
        cmocka_unit_test(a_burst_ends_its_transaction_once_it_is_answered),
        cmocka_unit_test(so_does_a_burst_that_is_answered_from_memory),
        cmocka_unit_test(a_transaction_holds_eight_distinct_requests),
        cmocka_unit_test(extents_expand_to_the_papers_block_correlations),
        cmocka_unit_test(pairs_counts_the_papers_example),
        cmocka_unit_test(pairs_on_any_threads_agrees_with_a_synopsis_that_has_room),
        cmocka_unit_test(a_batch_miner_learns_from_the_latest_accesses_only),
        cmocka_unit_test(a_promoted_key_outlives_a_flood_and_a_demoted_one_goes_first),
        cmocka_unit_test(a_table_finds_all_that_it_holds_through_many_evictions),
        cmocka_unit_test(evicting_an_extent_demotes_its_pairs),
        cmocka_unit_test(the_synopsis_finds_one_to_one_one_to_many_and_many_to_many),
        cmocka_unit_test(the_synopsis_forgets_after_a_drift),
        cmocka_unit_test(the_synopsis_forgets_even_when_it_has_room),
        cmocka_unit_test(a_saved_synopsis_loads_at_any_size),
        cmocka_unit_test(a_damaged_synopsis_is_refused),
        cmocka_unit_test(every_miner_copes_with_nothing_and_refuses_bad_extents),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
