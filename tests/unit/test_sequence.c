#include "policy/sequence/embedding.h"
#include "policy/sequence/huffman.h"
#include "tests/unit/mining.h"

enum { GROUPS = 40, GROUP_CHUNKS = 6, GROUP_STRIDE = 1009 };

static void build(const struct access *accesses, size_t count, uint32_t frequency_floor, struct vocabulary *vocabulary,
                  struct corpus *corpus)
{
    assert_int_equal(corpus_build((struct history){accesses, count}, frequency_floor, 100, vocabulary, corpus), 0);
}

/* As in the paper's figure 2, it is the pause since the last access that counts, not the length of the sentence. */
TEST(a_pause_longer_than_the_cutting_window_ends_a_sentence)
{
    const uint64_t unit_ns = CUTTING_WINDOW_NS / 5, times[] = {0, 1, 3, 9, 10, 15}, chunks[] = {1, 2, 3, 1, 2, 4};
    struct access accesses[6];
    for (int i = 0; i < 6; i++)
        accesses[i] = (struct access){read_of(chunks[i]), times[i] * unit_ns, 0};
    struct vocabulary vocabulary;
    struct corpus corpus;
    build(accesses, 6, 1, &vocabulary, &corpus);
    assert_int_equal(corpus.count, 6);
    assert_int_equal(context_end(&corpus, 0), 3);
    assert_int_equal(context_start(&corpus, 5), 3);
    corpus_free(&corpus);
    vocabulary_free(&vocabulary);
}

TEST(a_token_is_a_first_chunk_and_a_direction_seen_often_enough)
{
    const struct mined_extent write = {1, 5, 1, true}, longer = {1, 5, 3, false};
    const struct access accesses[] = {
        {read_of(5), 0, 0}, {write, 0, 0}, {longer, 0, 0}, {write, 0, 0}, {read_of(6), 0, 0}};
    struct vocabulary vocabulary;
    struct corpus corpus;
    build(accesses, 5, 2, &vocabulary, &corpus);
    assert_int_equal(vocabulary.ids.count, 2);
    assert_int_equal(vocabulary_find(&vocabulary, longer), vocabulary_find(&vocabulary, read_of(5)));
    assert_int_not_equal(vocabulary_find(&vocabulary, write), vocabulary_find(&vocabulary, read_of(5)));
    assert_int_equal(vocabulary_find(&vocabulary, read_of(6)), NO_ID);
    corpus_free(&corpus);
    vocabulary_free(&vocabulary);
}

TEST(frequent_tokens_get_short_huffman_codes)
{
    const struct token tokens[] = {{.count = 45}, {.count = 16}, {.count = 13},
                                   {.count = 12}, {.count = 9},  {.count = 5}};
    const int lengths[] = {1, 3, 3, 3, 4, 4};
    struct huffman_node *tree = huffman_build(tokens, 6);
    bool taken[32] = {0};
    assert_non_null(tree);
    for (uint32_t token = 0; token < 6; token++) {
        int length = 0, code = 1;
        for (uint32_t node = token; tree[node].parent != NO_ID; node = tree[node].parent, length++)
            code = 2 * code + tree[node].is_right;
        assert_int_equal(length, lengths[token]);
        assert_false(taken[code]);
        taken[code] = true;
    }
    free(tree);
}

/* The paper's figure 6: windows of 8, 4 and 2 ms. */
TEST(closer_neighbours_are_in_more_time_windows)
{
    assert_int_equal(time_levels(8 * MS, 8 * MS), 1);
    assert_int_equal(time_levels(4 * MS, 8 * MS), 2);
    assert_int_equal(time_levels(2 * MS, 8 * MS), 3);
}

static struct mined_extent member(uint32_t group, uint32_t i)
{
    return read_of((uint64_t)(i * GROUPS + group) * GROUP_STRIDE);
}

/* Two streams, each going through one group after another, interleaved at random; and a fifth of all is noise. */
static struct miner *trained_on_groups(const char *name, unsigned threads, struct random random)
{
    struct miner_options options = default_miner_options;
    options.threads = threads;
    struct miner *miner = new_miner(name, options);
    uint32_t groups[2] = {0}, steps[2] = {0};
    for (uint64_t i = 0; i < 10000; i++) {
        uint32_t stream = random_below(&random, 2);
        if (!random_below(&random, 5)) {
            feed(miner, read_of(random_below(&random, 1 << 24)), i * MS);
            continue;
        }
        if (steps[stream] % GROUP_CHUNKS == 0)
            groups[stream] = random_below(&random, GROUPS);
        feed(miner, member(groups[stream], steps[stream]++ % GROUP_CHUNKS), i * MS);
    }
    learned(miner);
    return miner;
}

/* Of the chunks predicted after the first of each group, the percentage that are in that group. */
static int percent_recovered(struct miner *miner, size_t wanted)
{
    size_t found = 0;
    for (uint32_t group = 0; group < GROUPS; group++) {
        struct mined_extent first = member(group, 0);
        struct prediction prediction = {.recent = &first, .recent_count = 1, .wanted = wanted};
        assert_int_equal(miner_predict(miner, &prediction), 0);
        for (size_t i = 0; i < prediction.count; i++)
            for (uint32_t j = 1; j < GROUP_CHUNKS; j++)
                found += same_extent(prediction.chunks[i], member(group, j));
    }
    return (int)(100 * found / (GROUPS * wanted));
}

TEST(groups_are_recovered_among_noise_and_interleaving)
{
    const char *const names[] = {"synopsis", "pairs", "block2vec", "block2vec-cbow", "probability-graph"};
    struct random random = seeded();
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        struct miner *miner = trained_on_groups(names[i], 1, random);
        int percent = percent_recovered(miner, 3);
        print_message("%s: %d%%\n", names[i], percent);
        assert_in_range(percent, 85, 100);
        assert_true(weight_between(miner_graph(miner), member(0, 0), member(0, 1)) >= 5);
        miner_destroy(miner);
    }
}

TEST(threaded_training_is_as_good_and_repeatable)
{
    struct random random = seeded();
    struct miner *a = trained_on_groups("block2vec", 3, random), *b = trained_on_groups("block2vec", 3, random);
    assert_in_range(percent_recovered(a, 3), 85, 100);
    assert_int_equal(miner_graph(a)->edge_count, miner_graph(b)->edge_count);
    assert_memory_equal(miner_graph(a)->edges, miner_graph(b)->edges, miner_graph(a)->edge_count * sizeof(struct edge));
    miner_destroy(a);
    miner_destroy(b);
}

TEST(block2vec_looks_back_past_an_unknown_request)
{
    struct miner *miner = trained_on_groups("block2vec", 1, seeded());
    struct mined_extent recent[] = {read_of(1), member(3, 2)};
    struct prediction prediction = {.recent = recent, .recent_count = 2, .wanted = 1};
    assert_int_equal(miner_predict(miner, &prediction), 0);
    assert_int_equal(prediction.count, 1);
    assert_int_equal(prediction.chunks[0].chunk / GROUP_STRIDE % GROUPS, 3);
    miner_destroy(miner);
}

TEST(the_probability_graph_predicts_what_followed_most_often)
{
    struct miner *miner = new_miner("probability-graph", default_miner_options);
    for (uint64_t i = 0; i < 30; i++) {
        feed(miner, read_of(40), i * 2 * CUTTING_WINDOW_NS);
        feed(miner, read_of(10), i * 2 * CUTTING_WINDOW_NS);
        feed(miner, read_of(i % 3 ? 30 : 20), i * 2 * CUTTING_WINDOW_NS);
    }
    learned(miner);
    struct mined_extent recent = read_of(10);
    struct prediction prediction = {.recent = &recent, .recent_count = 1, .wanted = 5};
    assert_int_equal(miner_predict(miner, &prediction), 0);
    assert_int_equal(prediction.count, 2);
    assert_true(same_extent(prediction.chunks[0], read_of(30)) && same_extent(prediction.chunks[1], read_of(20)));
    miner_destroy(miner);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_pause_longer_than_the_cutting_window_ends_a_sentence),
        cmocka_unit_test(a_token_is_a_first_chunk_and_a_direction_seen_often_enough),
        cmocka_unit_test(frequent_tokens_get_short_huffman_codes),
        cmocka_unit_test(closer_neighbours_are_in_more_time_windows),
        cmocka_unit_test(groups_are_recovered_among_noise_and_interleaving),
        cmocka_unit_test(threaded_training_is_as_good_and_repeatable),
        cmocka_unit_test(block2vec_looks_back_past_an_unknown_request),
        cmocka_unit_test(the_probability_graph_predicts_what_followed_most_often),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
