#include "bench/scoring/workloads.h"
#include "tests/unit/unit.h"

#include <errno.h>

enum { SEED = 7 };

static const struct scoring hdd = {&published_costs[MEDIA_HDD], false};
static const struct scoring paper_hdd = {&published_costs[MEDIA_HDD], true};
static const struct scoring paper_ssd = {&published_costs[MEDIA_SSD], true};
static const struct stripe_write small = {.chunks = 1, .width = 4}, full = {.chunks = 4, .width = 4};

static int writes_to_convert(const struct scoring *rule, struct file_trend trend, struct stripe_score *score,
                             struct stripe_write write)
{
    int count = 1;
    while (!score_write(rule, &trend, score, write))
        assert_in_range(++count, 0, 1000);
    return count;
}

static struct file_trend trend_after(struct stripe_write write_to_mirrors)
{
    struct file_trend trend = {0};
    for (int i = 0; i < 500; i++)
        score_write(&hdd, &trend, &(struct stripe_score){.layout = LAYOUT_RAID10}, write_to_mirrors);
    return trend;
}

static struct cost_model new_model(enum media kind, bool prefilled)
{
    struct cost_model model = EMPTY_COST_MODEL;
    model.costs = &published_costs[kind];
    model.prefilled = prefilled;
    return model;
}

TEST(the_published_rule_converts_on_the_published_write_whatever_came_before)
{
    struct stripe_score score = {0};
    for (int round = 0; round < 3; round++) {
        assert_int_equal(writes_to_convert(&paper_hdd, trend_after(small), &score, small), 4);
        assert_int_equal(writes_to_convert(&paper_hdd, trend_after(small), &score, full), 2);
        assert_int_equal(writes_to_convert(&paper_ssd, trend_after(full), &score, small), 3);
        assert_int_equal(writes_to_convert(&paper_ssd, trend_after(full), &score, full), 2);
    }
    assert_int_equal(score_first_write(&paper_hdd, &(struct file_trend){0}, small), LAYOUT_RAID6);
}

TEST(a_new_stripe_follows_its_first_write_unless_mirrors_have_not_paid)
{
    struct file_trend fresh = {0}, paid = trend_after(small), lost = trend_after(full);
    assert_int_equal(score_first_write(&hdd, &fresh, small), LAYOUT_RAID10);
    assert_int_equal(score_first_write(&hdd, &fresh, full), LAYOUT_RAID6);
    assert_int_equal(score_first_write(&hdd, &paid, full), LAYOUT_RAID6);
    int refusals = 0;
    while (score_first_write(&hdd, &lost, small) == LAYOUT_RAID6)
        assert_in_range(++refusals, 1, 5000);
    assert_true(refusals > 100);
}

TEST(stripes_learn_from_the_mirrors_of_their_file)
{
    assert_int_equal(writes_to_convert(&hdd, (struct file_trend){0}, &(struct stripe_score){0}, small), 4);
    assert_int_equal(writes_to_convert(&hdd, trend_after(small), &(struct stripe_score){0}, small), 2);
    assert_int_equal(writes_to_convert(&hdd, trend_after(full), &(struct stripe_score){0}, small), 15);
}

TEST(a_stripe_that_oscillates_backs_off_and_is_later_forgiven)
{
    struct file_trend none = {0};
    struct stripe_score score = {0};
    int first = writes_to_convert(&hdd, none, &score, small);
    writes_to_convert(&hdd, none, &score, full);
    assert_true(writes_to_convert(&hdd, none, &score, small) > 4 * first);
    for (int i = 0; i < UINT8_MAX; i++)
        assert_false(score_write(&hdd, &none, &score, small));
    assert_int_equal(score.flips, 0);
}

TEST(extreme_costs_and_stored_state_still_convert)
{
    const struct costs costs = {
        {{UINT16_MAX, 1, 1, 1}, {0, 1, 1, 1}}, {UINT16_MAX, UINT16_MAX}, {UINT16_MAX, UINT16_MAX}};
    struct stripe_score score = {.flips = UINT8_MAX};
    assert_int_equal(writes_to_convert(&(struct scoring){&costs, false}, (struct file_trend){INT16_MIN}, &score, small),
                     2);
}

TEST(appends_of_any_size_stay_raid6)
{
    const uint32_t sizes[] = {100, 4096, 65536, 100000, 1 << 20};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        for (enum media kind = 0; kind < MEDIA_KINDS; kind++) {
            struct cost_model model = new_model(kind, false);
            for (uint64_t offset = 0; offset < 4 << 20; offset += sizes[i])
                assert_int_equal(cost_model_write(&model, 0, offset, sizes[i]), 0);
            assert_int_equal(model.outcomes[STRATEGY_DEFAULT].mirrored_stripes, 0);
            assert_int_equal(model.outcomes[STRATEGY_DEFAULT].splits, 0);
            cost_model_free(&model);
        }
}

/* Each such write ends with a sliver of a new stripe, which looks like a small write. */
TEST(a_stream_of_large_unaligned_writes_soon_stops_making_mirrors)
{
    struct cost_model model = new_model(MEDIA_HDD, false);
    assert_int_equal(cost_model_write(&model, 0, 1ULL << 40, 1), 0); /* so that none is an append */
    for (uint64_t i = 0; i < 4000; i++)
        assert_int_equal(cost_model_write(&model, 0, 4096 + i * (512 << 10), 512 << 10), 0);
    assert_true(model.outcomes[STRATEGY_DEFAULT].mirrored_stripes < model.stripe_ids.count / 10);
    cost_model_free(&model);
}

/* Bit i of `layouts` is the layout for write i. */
static uint64_t points_of_plan(const struct costs *costs, const unsigned *chunks, int count, unsigned layouts)
{
    uint64_t points = 0;
    enum layout before = LAYOUT_RAID6;
    for (int i = 0; i < count; i++) {
        enum layout layout = layouts >> i & 1;
        points += costs->write_points[layout][chunks[i] - 1] + (layout != before ? costs->leave_points[before] : 0);
        before = layout;
    }
    return points;
}

TEST(the_optimum_matches_brute_force)
{
    enum { WRITES = 14 };
    struct random random = {SEED};
    for (int round = 0; round < 60; round++) {
        struct cost_model model = new_model(round % MEDIA_KINDS, false);
        unsigned chunks[WRITES];
        for (int i = 0; i < WRITES; i++) {
            chunks[i] = i > 0 && random_below(&random, 3) ? chunks[i - 1] : 1 + random_below(&random, MODEL_WIDTH);
            assert_int_equal(cost_model_write(&model, 0, 0, chunks[i] * MODEL_CHUNK_BYTES), 0);
        }
        uint64_t best = UINT64_MAX;
        for (unsigned layouts = 0; layouts < 1 << WRITES; layouts++) {
            uint64_t points = points_of_plan(model.costs, chunks, WRITES, layouts);
            best = points < best ? points : best;
        }
        assert_int_equal(model.outcomes[STRATEGY_OPTIMAL].points, best);
        cost_model_free(&model);
    }
}

static void check_workload(const struct workload *workload, enum media kind, bool prefilled)
{
    struct cost_model model = new_model(kind, prefilled);
    struct generator generator = {.workload = workload, .stripes = 1024, .random = {SEED}};
    assert_int_equal(replay_workload(generator, 65536, &model), 0);
    const struct outcome *of = model.outcomes;
    uint64_t better_static =
        of[of[STRATEGY_RAID6].points < of[STRATEGY_RAID10].points ? STRATEGY_RAID6 : STRATEGY_RAID10].points;
    bool two_regions = workload->percent[0][0] != workload->percent[1][0];
    assert_in_range(of[STRATEGY_DEFAULT].points, 1, better_static * (two_regions ? 80 : 110) / 100);
    if (two_regions)
        assert_int_equal(of[STRATEGY_DEFAULT].mirrored_stripes, generator.stripes / 2);
    if (kind == MEDIA_HDD && workload->name[1] == '2')
        assert_true(100 * of[STRATEGY_OPTIMAL].points >= 95 * of[STRATEGY_PAPER].points);
    cost_model_free(&model);
}

TEST(the_default_is_near_the_better_static_layout_and_beats_both_on_two_regions)
{
    for (int i = 0; i < WORKLOADS; i++)
        for (enum media kind = 0; kind < MEDIA_KINDS; kind++) {
            check_workload(&workloads[i], kind, false);
            check_workload(&workloads[i], kind, true);
        }
}

TEST(the_model_refuses_what_is_past_its_limits)
{
    struct cost_model model = new_model(MEDIA_HDD, false);
    assert_int_equal(cost_model_write(&model, MODEL_MAX_FILES, 0, 1), -E2BIG);
    assert_int_equal(cost_model_write(&model, 0, UINT64_MAX, 2), -E2BIG);
    cost_model_free(&model);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_published_rule_converts_on_the_published_write_whatever_came_before),
        cmocka_unit_test(a_new_stripe_follows_its_first_write_unless_mirrors_have_not_paid),
        cmocka_unit_test(stripes_learn_from_the_mirrors_of_their_file),
        cmocka_unit_test(a_stripe_that_oscillates_backs_off_and_is_later_forgiven),
        cmocka_unit_test(extreme_costs_and_stored_state_still_convert),
        cmocka_unit_test(appends_of_any_size_stay_raid6),
        cmocka_unit_test(a_stream_of_large_unaligned_writes_soon_stops_making_mirrors),
        cmocka_unit_test(the_optimum_matches_brute_force),
        cmocka_unit_test(the_default_is_near_the_better_static_layout_and_beats_both_on_two_regions),
        cmocka_unit_test(the_model_refuses_what_is_past_its_limits),
    };
    print_message("seed %d\n", SEED);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
