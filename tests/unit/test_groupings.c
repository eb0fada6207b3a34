#include "bench/groupings/planted.h"
#include "bench/groupings/rand_index.h"
#include "policy/grouping/methods.h"
#include "tests/unit/unit.h"

#include <math.h>
#include <stdlib.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

enum { SEED = 11, US = 1000, MS = 1000 * US, ACCESSES = 12000, MAX_TEST_ITEMS = 64 };

static const char *const miner_names[GROUPING_METHODS] = {"np", "nnp", "knn", "clique", "bag-of-edges"};
static const struct planted noisy = {.groups = 40,
                                     .group_size = 6,
                                     .clients = 3,
                                     .step_ns = 100 * US,
                                     .pause_ns = 20 * MS,
                                     .noise_gap_ns = 5 * MS,
                                     .random = {SEED}};
static struct access accesses[3 * ACCESSES];

static struct access read_at(uint64_t time_ns, uint64_t chunk)
{
    return (struct access){{.chunk = chunk, .chunks = 1}, time_ns, 0};
}

static struct history plant(struct planted *planted, size_t from, size_t count)
{
    for (size_t i = from; i < from + count; i++)
        accesses[i] = next_planted_access(planted);
    return (struct history){accesses, from + count};
}

/* Items are written as digits, and groups are set apart by spaces. */
static struct grouping grouping_of(const char *text)
{
    struct grouping grouping = {0};
    while (*text) {
        uint32_t items[MAX_GROUP_ITEMS], size = 0;
        for (; *text && *text != ' '; text++)
            items[size++] = (uint32_t)(*text - '0');
        text += *text == ' ';
        assert_int_not_equal(grouping_add(&grouping, items, size, 1), NO_ID);
    }
    return grouping;
}

/* Frees the grouping. */
static void expect_groups(struct grouping *grouping, const char *expected)
{
    struct grouping wanted = grouping_of(expected);
    uint32_t count = wanted.count;
    assert_int_equal(grouping->count, count);
    for (uint32_t i = 0; i < count; i++)
        assert_true(grouping_add(&wanted, group_members(grouping, i), grouping->groups[i].size, 1) < count);
    grouping_free(&wanted);
    grouping_free(grouping);
}

/* An edge is two digits, and each is a little longer than the one before. */
static void expect_partition(int (*label)(const struct adjacency *, uint32_t, uint32_t *), const char *edge_text,
                             const char *expected)
{
    struct grouping pairs = grouping_of(edge_text), found = {0};
    struct edge edges[MAX_TEST_ITEMS];
    struct adjacency lists;
    uint32_t *labels = labels_new(10);
    for (uint32_t i = 0; i < pairs.count; i++)
        edges[i] = (struct edge){group_members(&pairs, i)[0], group_members(&pairs, i)[1], 0.01F * (float)i};
    assert_int_equal(adjacency_build(&lists, 10, edges, pairs.count), 0);
    assert_int_equal(label(&lists, 10, labels), 0);
    assert_int_equal(grouping_add_labelled(&found, labels, 10), 0);
    expect_groups(&found, expected);
    grouping_free(&pairs);
    adjacency_free(&lists);
    free(labels);
}

TEST(distance_is_euclidean_with_a_weighted_offset)
{
    const struct access history[] = {read_at(0, 10), read_at(3, 12), {{.file = 7, .chunk = 10, .chunks = 1}, 4, 0}};
    struct items items = EMPTY_ITEMS;
    struct points points;
    assert_int_equal(points_from_history((struct history){history, 3}, 0, &items, &points), 0);
    assert_float_equal(distance_ns(&points, 4, 3, 0, 1), 5, 1e-6);
    assert_float_equal(distance_ns(&points, 1, 5, 0, 2), 13, 1e-6); /* another file is the whole span away */
    free(points.at);
    items_free(&items);
}

/* From item 0 to item `other`, less the offset's part; or -1 if it is not listed. */
static double listed_time_ns(const struct points *points, struct list_shape shape, uint32_t other)
{
    struct adjacency lists;
    double time_ns = -1, offset_ns = distance_ns(points, offset_scale(points, shape.reach_ns), 0, 0, other);
    assert_int_equal(distance_lists_build(points, shape, &lists), 0);
    for (size_t i = 0; i < lists.first[1]; i++)
        if (lists.neighbours[i].node == other)
            time_ns = sqrt(pow(lists.neighbours[i].weight * shape.reach_ns, 2) - offset_ns * offset_ns);
    adjacency_free(&lists);
    return time_ns;
}

/* The paper's case: an offset is used twice, with one neighbour both times and two others once each. */
TEST(the_lists_around_each_use_are_combined)
{
    const struct access history[] = {read_at(0, 0),    read_at(10, 1),   read_at(20, 2),
                                     read_at(1000, 0), read_at(1030, 1), read_at(1040, 3)};
    for (size_t i = 0; i < ACCESSES; i++) /* so long a history that nothing meets by chance */
        accesses[i] = i < COUNT(history) ? history[i] : read_at(i * MS, i);
    struct items items = EMPTY_ITEMS;
    struct points points;
    assert_int_equal(points_from_history((struct history){accesses, ACCESSES}, 0, &items, &points), 0);
    struct list_shape ranged = {100, 0, 1, 1}, supported = {100, 0, 2, 1}, narrow = {25, 0, 1, 1},
                      levelled = {100, 1, 1, 1};
    assert_float_equal(listed_time_ns(&points, ranged, 1), (10 + 30) / 2.0, 0.1);
    assert_float_equal(listed_time_ns(&points, ranged, 2), (20 + 100) / 2.0, 0.1);
    assert_float_equal(listed_time_ns(&points, ranged, 3), (100 + 40) / 2.0, 0.1);
    assert_float_equal(listed_time_ns(&points, supported, 2), -1, 0);
    assert_float_equal(listed_time_ns(&points, narrow, 3), -1, 0);
    assert_float_equal(listed_time_ns(&points, levelled, 1), (10 + 30) / 2.0, 0.1);
    assert_float_equal(listed_time_ns(&points, levelled, 3), -1, 0);
    free(points.at);
    items_free(&items);
}

TEST(a_point_outside_the_neighbourhood_starts_a_group_and_one_sighting_is_not_enough)
{
    const struct access history[] = {read_at(0, 0),  read_at(8, 1),  read_at(16, 2), read_at(30, 3),
                                     read_at(35, 4), read_at(50, 2), read_at(51, 0), read_at(52, 1),
                                     read_at(70, 5), read_at(71, 6), read_at(90, 4), read_at(91, 3)};
    struct items items = EMPTY_ITEMS;
    struct points points;
    struct grouping found = {0};
    assert_int_equal(points_from_history((struct history){history, COUNT(history)}, 10, &items, &points), 0);
    assert_int_equal(group_by_neighbourhood(&points, &found), 0);
    expect_groups(&found, "012 34");
    free(points.at);
    items_free(&items);
}

TEST(groupings_combine_as_in_the_papers_example)
{
    struct grouping parts[] = {grouping_of("147 15 87"), grouping_of("137 15 29")}, combined = {0};
    assert_int_equal(grouping_combine(parts, 2, 10, &combined), 0);
    expect_groups(&combined, "15 29");
    grouping_free(&parts[0]);
    grouping_free(&parts[1]);
}

TEST(an_item_goes_to_the_group_best_represented_around_it)
{
    expect_partition(label_by_nearest_neighbours, "01 02 12 34 35 45 46 56 36 06", "012 3456");
}

TEST(an_item_goes_to_the_largest_of_its_cliques)
{
    expect_partition(label_by_cliques, "01 02 12 23 24 25 34 35 45 56 67 78 68", "01 2345 678");
}

TEST(a_chain_is_one_strand_though_no_clique)
{
    expect_partition(label_by_cliques, "01 12 23 34 45", "01 23 45");
    expect_partition(label_by_strands, "01 12 23 34 45", "012345");
    expect_partition(label_by_strands, "01 12 23 34 45 56 37 78", "0123456 78");
    expect_partition(label_by_strands, "01 02 03 04 12 13 14 23 24 34", "01234");
}

TEST(the_rand_index_counts_pairs_that_agree)
{
    const uint32_t first[] = {0, 0, 0, 1, 1, 1}, second[] = {5, 5, 2, 2, 2, NO_ID};
    const uint32_t alone[] = {NO_ID, NO_ID, NO_ID};
    assert_float_equal(rand_index(first, second, 6), 9 / 15.0, 1e-6);
    assert_float_equal(rand_index(second, second, 6), 1, 0);
    assert_float_equal(rand_index(first, alone, 3), 0, 0);
}

static void expect_recovery(struct planted planted, enum grouping_method method)
{
    struct working_sets sets = EMPTY_WORKING_SETS;
    assert_int_equal(working_sets_update(&sets, method, 0, plant(&planted, 0, ACCESSES)), 0);
    struct recovery recovery = measure_recovery(&planted, &sets);
    assert_int_equal(recovery.exact_groups, planted.groups);
    assert_float_equal(recovery.rand_index, 1, 0);
    working_sets_free(&sets);
}

TEST(every_method_recovers_groups_among_noise_and_other_clients)
{
    for (enum grouping_method method = 0; method < GROUPING_METHODS; method++)
        expect_recovery(noisy, method);
}

TEST(distance_lists_untangle_groups_that_are_always_interleaved)
{
    struct planted tangled = noisy;
    tangled.step_ns = tangled.pause_ns = tangled.noise_gap_ns = MS;
    expect_recovery(tangled, METHOD_KNN);
    expect_recovery(tangled, METHOD_BAG_OF_EDGES);
    expect_recovery(tangled, METHOD_CLIQUE);
}

TEST(a_few_busy_groups_are_not_taken_for_one)
{
    struct planted few = noisy;
    few.groups = 4;
    for (enum grouping_method method = 0; method < GROUPING_METHODS; method++)
        expect_recovery(few, method);
}

TEST(groups_are_kept_while_they_predict_and_replaced_when_they_stop)
{
    for (enum grouping_method method = 0; method < GROUPING_METHODS; method++) {
        struct planted planted = noisy;
        struct working_sets sets = EMPTY_WORKING_SETS;
        assert_int_equal(working_sets_update(&sets, method, 0, plant(&planted, 0, 2 * ACCESSES)), 0);
        const uint32_t group = sets.grouping.likeliest[item_of(&sets.items, planted_chunk(&planted, 0, 0))][0];
        uint32_t likelihood = sets.grouping.groups[group].likelihood;
        assert_int_equal(working_sets_update(&sets, method, 0, plant(&planted, 2 * ACCESSES, ACCESSES / 2)), 0);
        assert_int_equal(sets.regroupings, 1);
        assert_true(sets.grouping.groups[group].likelihood > likelihood);

        planted.first_group = planted.groups;
        assert_int_equal(working_sets_update(&sets, method, 0, plant(&planted, 5 * ACCESSES / 2, ACCESSES / 2)), 0);
        assert_int_equal(sets.regroupings, 2);
        assert_int_equal(measure_recovery(&planted, &sets).exact_groups, planted.groups);
        working_sets_free(&sets);
    }
}

static struct miner *trained(enum grouping_method method, struct history history)
{
    struct miner *miner;
    assert_int_equal(miner_create(miner_kind_named(miner_names[method]), &default_miner_options, &miner), 0);
    for (size_t i = 0; i < history.count; i++)
        assert_int_equal(miner_observe(miner, &history.accesses[i]), 0);
    assert_int_equal(miner_learn(miner), 0);
    return miner;
}

static size_t edges_of_weight(const struct graph *graph, float lowest)
{
    size_t count = 0;
    for (size_t i = 0; i < graph->edge_count; i++)
        count += graph->edges[i].weight >= lowest;
    return count;
}

TEST(miners_predict_the_rest_of_a_group_and_join_its_members)
{
    struct planted planted = noisy;
    struct history history = plant(&planted, 0, ACCESSES);
    for (enum grouping_method method = 0; method < GROUPING_METHODS; method++) {
        struct miner *miner = trained(method, history);
        struct mined_extent first = planted_chunk(&planted, 3, 0);
        struct prediction prediction = {.recent = &first, .recent_count = 1, .wanted = 5};
        assert_int_equal(miner_predict(miner, &prediction), 0);
        assert_int_equal(prediction.count, 5);
        for (uint32_t i = 0; i < 5; i++)
            assert_true(same_extent(prediction.chunks[i], planted_chunk(&planted, 3, i + 1)));
        assert_int_equal(edges_of_weight(miner_graph(miner), 15), planted.groups * (6 * 5 / 2));
        miner_destroy(miner);
    }
}

TEST(random_reads_make_no_strong_edges)
{
    struct random random = {SEED};
    for (size_t i = 0; i < ACCESSES; i++)
        accesses[i] = read_at(i * MS + random_below(&random, MS), random_below(&random, 2000));
    for (enum grouping_method method = 0; method < GROUPING_METHODS; method++) {
        struct miner *miner = trained(method, (struct history){accesses, ACCESSES});
        assert_int_equal(edges_of_weight(miner_graph(miner), 5), 0);
        miner_destroy(miner);
    }
}

TEST(histories_that_are_empty_or_all_at_one_instant_are_handled)
{
    for (size_t i = 0; i < 1000; i++)
        accesses[i] = read_at(0, i % 100);
    for (enum grouping_method method = 0; method < GROUPING_METHODS; method++)
        for (size_t count = 0; count <= 1000; count = count < 2 ? count + 1 : count * 500) {
            struct miner *miner = trained(method, (struct history){accesses, count});
            assert_int_equal(miner_graph(miner)->nodes.count, count < 100 ? count : 100);
            assert_int_equal(miner_learn(miner), 0);
            miner_destroy(miner);
        }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(distance_is_euclidean_with_a_weighted_offset),
        cmocka_unit_test(the_lists_around_each_use_are_combined),
        cmocka_unit_test(a_point_outside_the_neighbourhood_starts_a_group_and_one_sighting_is_not_enough),
        cmocka_unit_test(groupings_combine_as_in_the_papers_example),
        cmocka_unit_test(an_item_goes_to_the_group_best_represented_around_it),
        cmocka_unit_test(an_item_goes_to_the_largest_of_its_cliques),
        cmocka_unit_test(a_chain_is_one_strand_though_no_clique),
        cmocka_unit_test(the_rand_index_counts_pairs_that_agree),
        cmocka_unit_test(every_method_recovers_groups_among_noise_and_other_clients),
        cmocka_unit_test(distance_lists_untangle_groups_that_are_always_interleaved),
        cmocka_unit_test(a_few_busy_groups_are_not_taken_for_one),
        cmocka_unit_test(groups_are_kept_while_they_predict_and_replaced_when_they_stop),
        cmocka_unit_test(miners_predict_the_rest_of_a_group_and_join_its_members),
        cmocka_unit_test(random_reads_make_no_strong_edges),
        cmocka_unit_test(histories_that_are_empty_or_all_at_one_instant_are_handled),
    };
    print_message("seed %d\n", SEED);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
