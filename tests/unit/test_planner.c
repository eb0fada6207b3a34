#include "policy/planner/assignment.h"
#include "tests/unit/toy_pool.h"

#include <math.h>

enum { GROUPS = 20, GROUP_CHUNKS = 5, FAR = 12 }; /* segments FAR apart are not neighbours, and start on one drive */

static struct toy_pool *lone_chunks(unsigned drives)
{
    return toy_pool_new((struct toy_shape){drives, TOY_SEGMENTS, .chunks = 1, .copies = 1});
}

static struct toy_pool *raid6(unsigned drives, unsigned stripes)
{
    return toy_pool_new((struct toy_shape){drives, stripes, .chunks = 4, .copies = 1, .parities = 2, .rotates = true});
}

static int64_t cheapest_by_brute_force(const int64_t *costs, unsigned size, unsigned row, unsigned taken)
{
    int64_t best = row == size ? 0 : INT64_MAX;
    for (unsigned column = 0; column < size; column++) {
        if (taken >> column & 1)
            continue;
        int64_t cost = costs[row * size + column] + cheapest_by_brute_force(costs, size, row + 1, taken | 1 << column);
        best = cost < best ? cost : best;
    }
    return best;
}

TEST(the_mapping_of_colours_to_drives_is_the_cheapest)
{
    struct random random = seeded();
    for (int trial = 0; trial < 300; trial++) {
        unsigned size = 1 + random_below(&random, 7), columns[7], taken = 0;
        int64_t costs[7 * 7] = {0}, total = 0;
        for (unsigned i = 0; i < size * size; i++)
            costs[i] = random_below(&random, 30);
        cheapest_assignment(costs, size, columns);
        for (unsigned row = 0; row < size; row++) {
            total += costs[row * size + columns[row]];
            taken |= 1 << columns[row];
        }
        assert_int_equal(taken, (1 << size) - 1);
        assert_int_equal(total, cheapest_by_brute_force(costs, size, 0, 0));
    }
}

static double conflicts(struct toy_pool *pool)
{
    const struct graph *graph = &pool->graph;
    double total = 0;
    for (size_t i = 0; i < graph->edge_count; i++)
        if (toy_piece(pool, graph_extent(graph, graph->edges[i].a).chunk)->drive ==
            toy_piece(pool, graph_extent(graph, graph->edges[i].b).chunk)->drive)
            total += graph->edges[i].weight;
    return total;
}

static double fewest_conflicts(struct toy_pool *pool, uint32_t node)
{
    if (node == pool->graph.nodes.count)
        return conflicts(pool);
    double fewest = INFINITY;
    for (unsigned drive = 0; drive < pool->shape.drives; drive++) {
        toy_piece(pool, graph_extent(&pool->graph, node).chunk)->drive = (uint16_t)drive;
        fewest = fmin(fewest, fewest_conflicts(pool, node + 1));
    }
    return fewest;
}

TEST(small_graphs_come_close_to_brute_force)
{
    struct random random = seeded();
    double gained = 0, attainable = 0;
    int optimal = 0;
    for (int trial = 0; trial < 100; trial++) {
        struct toy_pool *pool = lone_chunks(3);
        for (uint64_t a = 0; a < 7; a++) {
            toy_piece(pool, a * FAR)->drive = (uint16_t)random_below(&random, 3);
            for (uint64_t b = 0; b < a; b++)
                if (random_below(&random, 2))
                    toy_join(pool, a * FAR, b * FAR, (float)(1 + random_below(&random, 9)));
        }
        double before = conflicts(pool);
        toy_apply(pool, &pool->graph, any_gain);
        double after = conflicts(pool), best = fewest_conflicts(pool, 0);
        assert_true(best <= after && after <= before);
        gained += before - after;
        attainable += before - best;
        optimal += after == best;
        toy_pool_free(pool);
    }
    print_message("%d of 100 optimal, with %.1f%% of the attainable gain\n", optimal, 100 * gained / attainable);
    assert_true(optimal >= 50 && gained >= 0.9 * attainable);
}

TEST(the_most_correlated_chunk_moves_first_and_to_the_emptiest_drive)
{
    struct toy_pool *pool = lone_chunks(4);
    pool->drives[2].room_bytes *= 2;
    toy_join(pool, 0, FAR, 3);
    toy_join(pool, 2 * FAR, FAR, 3);
    assert_int_equal(toy_apply(pool, &pool->graph, any_gain), 1);
    assert_int_equal(toy_piece(pool, FAR)->drive, 2);
    toy_pool_free(pool);
}

TEST(colours_are_mapped_to_drives_so_that_least_moves)
{
    struct toy_pool *pool = lone_chunks(2);
    toy_join(pool, 0, FAR, 3);
    toy_piece(pool, FAR)->bytes = 4096;
    assert_int_equal(toy_apply(pool, &pool->graph, any_gain), 1);
    assert_int_equal(toy_piece(pool, FAR)->drive, 1);
    toy_pool_free(pool);
}

TEST(threshold_budget_room_and_payback_hold_moves_back)
{
    struct toy_pool *pool = lone_chunks(2);
    toy_join(pool, 0, FAR, 4);
    toy_join(pool, 2 * FAR, 3 * FAR, 9);
    struct plan_options options = any_gain;
    options.threshold = 10;
    assert_int_equal(toy_apply(pool, &pool->graph, options), 0);
    options = any_gain;
    options.payback = 4.5;
    assert_int_equal(toy_apply(pool, &pool->graph, options), 0);
    pool->drives[1].room_bytes = CHUNK - 1;
    assert_int_equal(toy_apply(pool, &pool->graph, any_gain), 0);
    pool->drives[1].room_bytes = 2 * CHUNK;
    options = any_gain;
    options.budget_bytes = CHUNK;
    assert_int_equal(toy_apply(pool, &pool->graph, options), 1);
    assert_int_equal(conflicts(pool), 4);
    toy_pool_free(pool);
}

TEST(a_conflict_is_left_on_an_ssd_rather_than_on_an_hdd)
{
    struct toy_pool *pool = lone_chunks(2);
    pool->drives[0].access_cost = 50;
    for (uint64_t a = 0; a < 3; a++)
        toy_join(pool, a * FAR, (a + 1) % 3 * FAR, 20);
    toy_apply(pool, &pool->graph, any_gain);
    assert_int_equal(toy_piece(pool, 0)->drive + toy_piece(pool, FAR)->drive + toy_piece(pool, 2 * FAR)->drive, 2);
    toy_pool_free(pool);
}

TEST(a_busy_chunk_does_not_leave_an_ssd_for_an_hdd)
{
    struct toy_pool *pool = lone_chunks(2);
    pool->drives[1].access_cost = 50;
    toy_join(pool, 0, FAR, 1000);
    pool->graph.uses[0] = pool->graph.uses[1] = 1000;
    assert_int_equal(toy_apply(pool, &pool->graph, any_gain), 0);
    toy_pool_free(pool);
}

TEST(mirrored_chunks_move_only_when_their_copies_run_out)
{
    struct toy_pool *pool = toy_pool_new((struct toy_shape){6, 100, .chunks = 2, .copies = 3});
    for (uint64_t a = 0; a < 4; a++) {
        for (uint64_t b = 0; b < a; b++)
            toy_join(pool, 2 * a * FAR, 2 * b * FAR, 100);
        assert_int_equal(toy_apply(pool, &pool->graph, any_gain), a < 3 ? 0 : 2);
    }
    toy_pool_free(pool);
}

/* Distinct stripes, far enough apart to be no run, of which drive `group` holds a data chunk. */
static void pick_groups(struct toy_pool *pool, uint64_t chunks[GROUPS][GROUP_CHUNKS])
{
    uint64_t chunk = 0;
    for (unsigned i = 0; i < GROUP_CHUNKS; i++) {
        for (unsigned group = 0; group < GROUPS; group++) {
            for (chunk += 4; toy_piece(pool, chunk)->drive != group % pool->shape.drives;)
                chunk++;
            chunks[group][i] = chunk;
        }
    }
}

static unsigned rounds_for(struct toy_pool *pool, const uint64_t *chunks)
{
    unsigned loads[TOY_DRIVES] = {0}, most = 0;
    for (unsigned i = 0; i < GROUP_CHUNKS; i++)
        most += ++loads[toy_piece(pool, chunks[i])->drive] > most;
    return most;
}

/* Each chunk is where one from the same stretch of the file was, so a sequential read goes as before. */
static void check_places_were_traded(struct toy_pool *pool)
{
    struct toy_pool *before = raid6(pool->shape.drives, TOY_SEGMENTS);
    for (uint64_t chunk = 0; chunk < 4 * TOY_SEGMENTS; chunk++) {
        const struct piece_place *now = toy_piece(pool, chunk);
        uint64_t other = chunk < 2 * TRADE_REACH_CHUNKS ? 0 : chunk - 2 * TRADE_REACH_CHUNKS;
        while (toy_piece(before, other)->drive != now->drive || toy_piece(before, other)->offset != now->offset)
            assert_true(++other < 4 * TOY_SEGMENTS && other < chunk + 2 * TRADE_REACH_CHUNKS);
    }
    toy_pool_free(before);
}

/* With no pause between groups, so that transactions cut across them. */
static void spread_groups(unsigned drives, unsigned groups, struct random *random)
{
    struct toy_pool *pool = raid6(drives, TOY_SEGMENTS);
    struct miner *miner = new_miner("synopsis", default_miner_options);
    uint64_t chunks[GROUPS][GROUP_CHUNKS];
    pick_groups(pool, chunks);
    for (uint64_t i = 0; i < 80 * groups; i++) {
        uint32_t group = random_below(random, groups);
        for (unsigned j = 0; j < GROUP_CHUNKS; j++)
            feed(miner, read_of(chunks[group][j]), i * 8 * MS);
    }
    assert_in_range(toy_apply(pool, learned(miner), default_plan_options), 4 * groups, 10 * groups);
    for (unsigned group = 0; group < groups; group++)
        assert_int_equal(rounds_for(pool, chunks[group]), 1);
    check_places_were_traded(pool);
    assert_int_equal(toy_apply(pool, learned(miner), default_plan_options), 0);
    miner_destroy(miner);
    toy_pool_free(pool);
}

TEST(groups_that_start_on_one_drive_are_spread_for_good)
{
    struct random random = seeded();
    for (unsigned drives = 6; drives <= 12; drives += 6) {
        spread_groups(drives, 1, &random);
        spread_groups(drives, GROUPS, &random);
    }
}

/* Stripe 0 has its parity on drives 4 and 5, and stripe 1 on 5 and 0. */
TEST(a_neighbour_gives_up_its_place_unless_that_makes_a_conflict)
{
    for (int spoiled = 0; spoiled < 2; spoiled++) {
        struct toy_pool *pool = raid6(6, 120);
        for (unsigned stripe = 2; stripe < 120; stripe++)
            pool->segments[stripe].pinned = true;
        for (uint64_t chunk = 0; chunk < 4; chunk++)
            toy_join(pool, 0, 4 * FAR + chunk, 100);
        toy_join(pool, 0, 4 * (2 * FAR + 2) + 3, 100); /* on drive 5, so only drive 4 is left */
        toy_join(pool, 7, 4 * 3 * FAR + 1 - spoiled, 100);
        uint64_t own_offset = toy_piece(pool, 0)->offset, other_offset = toy_piece(pool, 7)->offset;
        assert_int_equal(toy_apply(pool, &pool->graph, default_plan_options), spoiled ? 2 : 4);
        assert_int_equal(conflicts(pool), 0);
        assert_int_equal(toy_piece(pool, 0)->offset == other_offset, !spoiled);
        assert_int_equal(toy_piece(pool, 7)->offset, spoiled ? other_offset : own_offset);
        toy_pool_free(pool);
    }
}

static size_t moves_after_random_reads(const char *name, unsigned drives, unsigned stripes, uint64_t reads,
                                       struct random *random)
{
    struct toy_pool *pool = raid6(drives, stripes);
    struct miner *miner = new_miner(name, default_miner_options);
    for (uint64_t i = 0; i < reads; i++)
        feed(miner, read_of(random_below(random, 4 * stripes)), i * MS);
    size_t moves = toy_apply(pool, learned(miner), default_plan_options);
    miner_destroy(miner);
    toy_pool_free(pool);
    return moves;
}

TEST(uniformly_random_reads_cause_no_moves)
{
    struct random random = seeded();
    for (unsigned drives = 6; drives <= 12; drives += 6)
        for (unsigned stripes = 12; stripes <= TOY_SEGMENTS; stripes *= 8)
            for (uint64_t reads = 1000; reads <= 100000; reads *= 10)
                assert_int_equal(moves_after_random_reads("synopsis", drives, stripes, reads, &random), 0);
}

static struct miner *scan(unsigned stripes, uint64_t passes)
{
    struct miner *miner = new_miner("synopsis", default_miner_options);
    struct random random = seeded();
    for (uint64_t i = 0, now_ns = 0; i < passes * stripes; i++, now_ns += random_below(&random, 4 * MS))
        feed(miner, (struct mined_extent){1, 4 * (i % stripes), 4, false}, now_ns + i / stripes * 100 * MS);
    return miner;
}

TEST(a_contiguous_file_that_is_scanned_stays_put)
{
    for (unsigned drives = 6; drives <= 12; drives += 6) {
        struct toy_pool *pool = raid6(drives, 240);
        struct miner *miner = scan(240, 200);
        assert_int_equal(toy_apply(pool, learned(miner), default_plan_options), 0);
        miner_destroy(miner);
        toy_pool_free(pool);
    }
}

TEST(a_fragmented_file_that_is_scanned_is_gathered_once)
{
    struct toy_pool *pool = raid6(6, 240);
    struct miner *miner = scan(240, 20);
    for (uint64_t chunk = 0; chunk < 4 * 240; chunk++)
        toy_piece(pool, chunk)->offset *= 100;
    struct plan plan;
    assert_int_equal(toy_plan(pool, learned(miner), default_plan_options, &plan), 0);
    assert_true(plan.move_count > 4 * 240 * 9 / 10 && plan.delay_after < plan.delay_before / 10);
    for (size_t i = 0; i < plan.move_count; i++)
        assert_true(plan.moves[i].offset == ANY_OFFSET && plan.moves[i].from == plan.moves[i].to);
    plan_free(&plan);
    toy_apply(pool, learned(miner), default_plan_options);
    assert_int_equal(toy_apply(pool, learned(miner), default_plan_options), 0);
    miner_destroy(miner);
    toy_pool_free(pool);
}

TEST(a_run_on_an_hdd_moves_whole_up_to_512_kib)
{
    struct toy_pool *pool = lone_chunks(2);
    pool->drives[0].rotates = true;
    for (uint64_t chunk = 0; chunk < 9; chunk++) {
        *toy_piece(pool, chunk) = (struct piece_place){.offset = chunk * CHUNK, .bytes = CHUNK};
        toy_join(pool, chunk, chunk + (chunk < 8), 10);
    }
    toy_join(pool, 3, 100, 50);
    pool->segments[100].pinned = true;
    assert_int_equal(toy_apply(pool, &pool->graph, any_gain), 8);
    for (uint64_t chunk = 0; chunk < 9; chunk++)
        assert_int_equal(toy_piece(pool, chunk)->drive, chunk < 8);
    toy_pool_free(pool);
}

TEST(random_pools_keep_every_rule)
{
    struct random random = seeded();
    size_t moves = 0;
    for (int trial = 0; trial < 300; trial++) {
        unsigned drives = 6 + random_below(&random, 4), mirrored = random_below(&random, 2);
        struct toy_pool *pool = toy_pool_new(mirrored ? (struct toy_shape){drives, 30, 2, 3, 0, true}
                                                      : (struct toy_shape){drives, 30, 4, 1, 2, true});
        for (unsigned drive = 0; drive < drives; drive++)
            pool->drives[drive] = (struct plan_drive){1 + 9 * random_below(&random, 2),
                                                      random_below(&random, 12 * CHUNK), random_below(&random, 2)};
        pool->segments[random_below(&random, 30)].pinned = true;
        for (int i = 0; i < 500; i++) {
            uint64_t a = random_below(&random, 130), b = i % 4 ? random_below(&random, 130) : a + 1;
            toy_join(pool, a, b, (float)(10 + random_below(&random, 100)));
        }
        struct plan_options options = {1,    random_below(&random, 60 * CHUNK), random_below(&random, 2), false, false,
                                       false};
        moves += toy_apply(pool, &pool->graph, options);
        toy_pool_free(pool);
    }
    assert_true(moves > 1000);
}

TEST(nonsense_is_refused)
{
    struct toy_pool *pool = lone_chunks(2);
    struct plan plan;
    toy_join(pool, 0, FAR, 5);
    toy_piece(pool, 0)->drive = 2;
    assert_int_equal(toy_plan(pool, &pool->graph, any_gain, &plan), -EINVAL);
    toy_piece(pool, 0)->drive = 0;
    pool->drives[1].access_cost = 0;
    assert_int_equal(toy_plan(pool, &pool->graph, any_gain, &plan), -EINVAL);
    toy_pool_free(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_mapping_of_colours_to_drives_is_the_cheapest),
        cmocka_unit_test(small_graphs_come_close_to_brute_force),
        cmocka_unit_test(the_most_correlated_chunk_moves_first_and_to_the_emptiest_drive),
        cmocka_unit_test(colours_are_mapped_to_drives_so_that_least_moves),
        cmocka_unit_test(threshold_budget_room_and_payback_hold_moves_back),
        cmocka_unit_test(a_conflict_is_left_on_an_ssd_rather_than_on_an_hdd),
        cmocka_unit_test(a_busy_chunk_does_not_leave_an_ssd_for_an_hdd),
        cmocka_unit_test(mirrored_chunks_move_only_when_their_copies_run_out),
        cmocka_unit_test(groups_that_start_on_one_drive_are_spread_for_good),
        cmocka_unit_test(a_neighbour_gives_up_its_place_unless_that_makes_a_conflict),
        cmocka_unit_test(uniformly_random_reads_cause_no_moves),
        cmocka_unit_test(a_contiguous_file_that_is_scanned_stays_put),
        cmocka_unit_test(a_fragmented_file_that_is_scanned_is_gathered_once),
        cmocka_unit_test(a_run_on_an_hdd_moves_whole_up_to_512_kib),
        cmocka_unit_test(random_pools_keep_every_rule),
        cmocka_unit_test(nonsense_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
