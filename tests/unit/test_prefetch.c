#include "policy/companions.h"
#include "policy/prefetch.h"
#include "tests/unit/mining.h"

/* Reads sets of five chunks, predicting the rest from the first. Returns how many predictions were fetched. */
static int read_sets(struct prefetch_governor *governor, struct random *random, int sets, bool predictable)
{
    int fetched = 0;
    while (sets-- > 0) {
        uint64_t first = 8ULL * random_below(random, 1 << 28);
        prefetch_note_read(governor, read_of(first));
        for (uint64_t i = 1; i < 5; i++)
            fetched += prefetch_admit(governor, read_of(first + i));
        for (uint64_t i = 1; predictable && i < 5; i++)
            prefetch_note_read(governor, read_of(first + i));
    }
    return fetched;
}

TEST(it_fetches_backs_off_and_resumes)
{
    struct prefetch_governor governor = NEW_PREFETCH_GOVERNOR;
    struct random random = seeded();
    assert_int_equal(read_sets(&governor, &random, 100, true), 400);
    assert_int_equal(governor.fetched_hits, 400);
    assert_in_range(read_sets(&governor, &random, 100, false), 1, 200);
    assert_int_equal(read_sets(&governor, &random, 10000, false), 0);
    read_sets(&governor, &random, 50, true);
    assert_int_equal(read_sets(&governor, &random, 100, true), 400);
}

TEST(a_read_that_comes_too_late_is_no_hit)
{
    struct prefetch_governor governor = NEW_PREFETCH_GOVERNOR;
    assert_true(prefetch_admit(&governor, read_of(1)));
    for (int i = 0; i < PREFETCH_PATIENCE_READS; i++)
        prefetch_note_read(&governor, read_of(2));
    prefetch_note_read(&governor, read_of(1));
    assert_int_equal(governor.fetched_hits, 0);
    assert_true(governor.hit_rate < 0.5);
}

TEST(writes_and_pending_chunks_are_not_fetched)
{
    struct prefetch_governor governor = NEW_PREFETCH_GOVERNOR;
    assert_false(prefetch_admit(&governor, (struct mined_extent){1, 1, 1, true}));
    assert_true(prefetch_admit(&governor, read_of(1)));
    assert_false(prefetch_admit(&governor, read_of(1)));
    prefetch_note_read(&governor, (struct mined_extent){1, 0, 4, false});
    assert_int_equal(governor.fetched_hits, 1);
}

static struct graph chain(uint64_t first, uint64_t count, float weight)
{
    struct graph graph = EMPTY_GRAPH;
    for (uint32_t i = 0; i < count; i++) {
        assert_int_equal(graph_add_node(&graph, read_of(first + i), weight), i);
        assert_int_equal(graph_add_edge(&graph, i ? i - 1 : 0, i, weight), 0);
    }
    return graph;
}

static unsigned companions_after(const struct companions *companions, struct pass *pass, uint64_t chunk)
{
    struct mined_extent found[COMPANIONS_AHEAD];
    assert_true(pass_note(pass, read_of(chunk), 0));
    return companions_of(companions, pass, read_of(chunk), found);
}

TEST(a_set_is_followed_past_what_was_just_read)
{
    struct graph graph = chain(100, 10, 4);
    struct companions companions;
    struct pass pass = {0};
    assert_int_equal(companions_build(&companions, &graph, NULL), 0);
    for (unsigned i = 0; i < 10; i++)
        assert_int_equal(companions_after(&companions, &pass, 100 + i), 9 - i);
    assert_false(pass_note(&pass, read_of(109), 0));
    assert_int_equal(companions_after(&companions, &pass, 7), 0);
    assert_int_equal(companions_after(&companions, &pass, 100), 9);
    companions_free(&companions);
    graph_free(&graph);
}

TEST(a_steady_set_is_kept_until_its_chunks_go_with_others)
{
    struct graph graphs[] = {chain(100, 40, 4), chain(200, 3, 2), chain(300, 3, 1), chain(105, 2, 2)};
    /* After each graph in turn, the companions of chunks 100, 200 and 300. */
    const unsigned expected[][3] = {
        {COMPANIONS_AHEAD, 0, 0}, {COMPANIONS_AHEAD, 2, 0}, {COMPANIONS_AHEAD, 0, 0}, {4, 0, 0}};
    struct companions earlier = {.graph = EMPTY_GRAPH}, companions;
    for (int step = 0; step < 4; step++) {
        assert_int_equal(companions_build(&companions, &graphs[step], &earlier.graph), 0);
        for (uint64_t i = 0; i < 3; i++)
            assert_int_equal(companions_after(&companions, &(struct pass){0}, 100 * (i + 1)), expected[step][i]);
        companions_free(&earlier);
        graph_free(&graphs[step]);
        earlier = companions;
    }
    companions_free(&earlier);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_fetches_backs_off_and_resumes),
        cmocka_unit_test(a_read_that_comes_too_late_is_no_hit),
        cmocka_unit_test(writes_and_pending_chunks_are_not_fetched),
        cmocka_unit_test(a_set_is_followed_past_what_was_just_read),
        cmocka_unit_test(a_steady_set_is_kept_until_its_chunks_go_with_others),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
