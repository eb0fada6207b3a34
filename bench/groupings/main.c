/* Measures the grouping miners on planted groups: how many they recover, and their time and memory on a long run. */
#include "bench/groupings/planted.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <time.h>

enum { RECOVERY_ACCESSES = 50000, LONG_RUN_ACCESSES = 10000000, US = 1000, MS = 1000 * US, BAD_USAGE = 2 };

static const struct {
    const char *name;
    struct planted planted;
} scenes[] = {
    {"one client", {.groups = 200, .group_size = 6, .clients = 1, .step_ns = 100 * US, .pause_ns = 20 * MS}},
    {"3 clients, noise",
     {.groups = 200, .group_size = 6, .clients = 3, .step_ns = 100 * US, .pause_ns = 20 * MS, .noise_gap_ns = 5 * MS}},
    {"4 clients that never pause, noise",
     {.groups = 200, .group_size = 6, .clients = 4, .step_ns = MS, .pause_ns = MS, .noise_gap_ns = MS}},
    {"groups of 24, 2 clients, noise",
     {.groups = 50, .group_size = 24, .clients = 2, .step_ns = MS, .pause_ns = 100 * MS, .noise_gap_ns = 20 * MS}},
};

static int print_scene(struct planted planted, struct access *accesses)
{
    for (size_t i = 0; i < RECOVERY_ACCESSES; i++)
        accesses[i] = next_planted_access(&planted);
    int error = 0;
    for (enum grouping_method method = 0; !error && method < GROUPING_METHODS; method++) {
        struct working_sets sets = EMPTY_WORKING_SETS;
        error = working_sets_update(&sets, method, 0, (struct history){accesses, RECOVERY_ACCESSES});
        struct recovery recovery = measure_recovery(&planted, &sets);
        if (recovery.rand_index < 0)
            error = -ENOMEM;
        printf(" %u%%, %.4f |", 100 * recovery.exact_groups / planted.groups, recovery.rand_index);
        working_sets_free(&sets);
    }
    putchar('\n');
    return error;
}

static int print_recovery(void)
{
    struct access *accesses = calloc(RECOVERY_ACCESSES, sizeof *accesses);
    int error = accesses ? 0 : -ENOMEM;
    puts("Groups recovered exactly, and the Rand index.\n\n| scene | np | nnp | knn | clique | bag-of-edges |\n"
         "| --- | --- | --- | --- | --- | --- |");
    for (size_t i = 0; !error && i < sizeof scenes / sizeof *scenes; i++) {
        printf("| %s |", scenes[i].name);
        error = print_scene(scenes[i].planted, accesses);
    }
    free(accesses);
    return error;
}

/* The hardest case known for memory: groups of the largest size, each seen only two or three times in the history. */
static int print_long_run(const struct miner_kind *kind)
{
    struct planted planted = {.groups = default_miner_options.history_limit / MAX_GROUP_ITEMS * 2 / 5,
                              .group_size = MAX_GROUP_ITEMS,
                              .clients = 1,
                              .step_ns = US,
                              .pause_ns = MS,
                              .random = {1}};
    struct miner *miner;
    struct rusage usage;
    int error = miner_create(kind, &default_miner_options, &miner);
    for (int i = 0; !error && i < LONG_RUN_ACCESSES; i++) {
        struct access access = next_planted_access(&planted);
        error = miner_observe(miner, &access);
    }
    if (!error)
        error = miner_learn(miner);
    if (!error && getrusage(RUSAGE_SELF, &usage) != 0)
        error = -errno;
    if (!error)
        printf("%s: %d accesses, %zu edges, %.1f s of CPU, %ld MiB at the peak\n", kind->name, LONG_RUN_ACCESSES,
               miner_graph(miner)->edge_count, (double)clock() / CLOCKS_PER_SEC, usage.ru_maxrss >> 10);
    miner_destroy(miner);
    return error;
}

int main(int argc, char **argv)
{
    const struct miner_kind *kind = argc == 2 ? miner_kind_named(argv[1]) : NULL;
    if (argc > 1 && !kind) {
        fputs("Usage: bench-groupings          how many planted groups each grouping miner recovers\n"
              "       bench-groupings MINER    its time and memory on ten million accesses\n",
              stderr);
        return BAD_USAGE;
    }
    int error = kind ? print_long_run(kind) : print_recovery();
    if (error)
        fprintf(stderr, "bench-groupings: %s\n", strerror(-error));
    return error ? EXIT_FAILURE : EXIT_SUCCESS;
}
