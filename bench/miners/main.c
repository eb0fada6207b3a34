/*
 * Times the synopsis, `pairs` and the planner on made-up input, with no trace to parse. Each is a
 * median of nine runs.
 */
#include "policy/miners/miner.h"
#include "policy/planner/planner.h"
#include "policy/util/array.h"
#include "policy/util/random.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { RUNS = 9, REQUESTS = 1 << 20, EDGES = 1000 * 1000, PLANNED_CHUNKS = 100 * 1000 };
enum { DATA_PIECES = 4, PIECES = 6 };

static double now_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static int least_first(const void *left, const void *right)
{
    return COMPARE(*(const double *)left, *(const double *)right);
}

static double median(double values[RUNS])
{
    qsort(values, RUNS, sizeof *values, least_first);
    return values[RUNS / 2];
}

static void check(int error)
{
    if (!error)
        return;
    fprintf(stderr, "bench-miners: %s\n", strerror(-error));
    exit(EXIT_FAILURE);
}

/* Full transactions of chunks with Zipf popularity: the most pairs that requests can make, and few of them repeat. */
static double time_miner(const char *name, unsigned threads)
{
    struct miner_options options = default_miner_options;
    struct random random = {1};
    struct miner *miner;
    options.threads = threads;
    check(miner_create(miner_kind_named(name), &options, &miner));
    double start_s = now_s();
    for (uint64_t i = 0; i < REQUESTS; i++) {
        struct mined_extent chunk = {1, (uint64_t)exp2(20 * random_fraction(&random)), 1, false};
        check(miner_observe(miner, &(struct access){chunk, i * 1000, 0}));
    }
    check(miner_learn(miner));
    double taken_s = now_s() - start_s;
    miner_destroy(miner);
    return taken_s;
}

static int locate_stripe(void *drive_count, uint64_t file, uint64_t chunk, struct segment_place *place)
{
    (void)file;
    uint64_t stripe = chunk / DATA_PIECES;
    place->first_chunk = stripe * DATA_PIECES;
    place->piece_count = PIECES;
    for (unsigned i = 0; i < PIECES; i++)
        place->pieces[i] = (struct piece_place){stripe * MINED_CHUNK_BYTES, MINED_CHUNK_BYTES,
                                                (uint16_t)((stripe + i) % *(unsigned *)drive_count),
                                                i < DATA_PIECES ? (int16_t)i : PARITY_PIECE};
    return 0;
}

static void make_graph(struct graph *graph)
{
    struct random random = {1};
    for (uint64_t chunk = 0; chunk < PLANNED_CHUNKS; chunk++)
        check(graph_add_node(graph, (struct mined_extent){1, chunk, 1, false}, 200) == NO_ID ? -ENOMEM : 0);
    while (graph->edge_count < EDGES) {
        uint32_t a = random_below(&random, PLANNED_CHUNKS), b = random_below(&random, PLANNED_CHUNKS);
        check(graph_add_edge(graph, a, b, (float)(1 + random_below(&random, 50))));
    }
}

static void time_planner(const struct graph *graph, unsigned drive_count)
{
    struct plan_drive drives[MAX_PLAN_DRIVES];
    for (unsigned i = 0; i < drive_count; i++)
        drives[i] = (struct plan_drive){.access_cost = 1, .room_bytes = 1ULL << 40, .rotates = true};
    double taken_s[RUNS];
    size_t moves = 0;
    for (int run = 0; run < RUNS; run++) {
        struct plan plan;
        double start_s = now_s();
        check(plan_layout(graph, &(struct plan_pool){drives, drive_count, locate_stripe, &drive_count},
                          &default_plan_options, &plan));
        taken_s[run] = now_s() - start_s;
        moves = plan.move_count;
        plan_free(&plan);
    }
    printf("planner, %zu edges on %u drives: %.2f s, %zu moves\n", graph->edge_count, drive_count, median(taken_s),
           moves);
}

int main(void)
{
    double synopsis_s[RUNS], one_thread_s[RUNS], two_threads_s[RUNS], speed_ups[RUNS];
    for (int run = 0; run < RUNS; run++) {
        synopsis_s[run] = time_miner("synopsis", 1);
        one_thread_s[run] = time_miner("pairs", 1);
        two_threads_s[run] = time_miner("pairs", 2);
        speed_ups[run] = one_thread_s[run] / two_threads_s[run];
    }
    printf("synopsis: %.2f million requests a second\n", REQUESTS / median(synopsis_s) / 1e6);
    printf("pairs, %d requests: %.3f s on one thread, %.3f s on two, %.2f times faster\n", REQUESTS,
           median(one_thread_s), median(two_threads_s), median(speed_ups));
    struct graph graph = EMPTY_GRAPH;
    make_graph(&graph);
    time_planner(&graph, 6);
    time_planner(&graph, 14);
    graph_free(&graph);
    return EXIT_SUCCESS;
}
