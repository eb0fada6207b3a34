/* Scores the synthetic workloads on the cost model, or prints one as a trace that fio can replay on a mount. */
#include "bench/scoring/workloads.h"
#include "tools/cli/units.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { DEFAULT_STRIPES = 1024, DEFAULT_WRITES = 65536, SEED = 1, BAD_USAGE = 2 };

static int usage(void)
{
    fputs("Usage: bench-scoring table [STRIPES [WRITES]]\n"
          "       bench-scoring emit WORKLOAD FILE [STRIPES [WRITES]]\n\n"
          "'table' scores every workload on the cost model. 'emit' prints a fio iolog 2 of writes to FILE.\n"
          "WORKLOAD is A, B1, B2, C1, C2 or regions. The default is 65536 writes to 1024 stripes of 256 KiB.\n",
          stderr);
    return BAD_USAGE;
}

static int score(struct generator generator, uint64_t writes, enum media kind, bool prefilled,
                 struct outcome outcomes[STRATEGIES])
{
    struct cost_model model = EMPTY_COST_MODEL;
    model.costs = &published_costs[kind];
    model.prefilled = prefilled;
    int error = replay_workload(generator, writes, &model);
    memcpy(outcomes, model.outcomes, sizeof model.outcomes);
    cost_model_free(&model);
    return error;
}

static int print_row(struct generator generator, uint64_t writes, enum media kind)
{
    struct outcome empty[STRATEGIES], prefilled[STRATEGIES];
    int error = score(generator, writes, kind, false, empty);
    if (!error)
        error = score(generator, writes, kind, true, prefilled);
    if (error)
        return error;
    uint64_t raid6 = empty[STRATEGY_RAID6].points, raid10 = empty[STRATEGY_RAID10].points;
    double better_static = (double)(raid6 < raid10 ? raid6 : raid10);
    printf("| %s | %s |", kind == MEDIA_HDD ? "HDD" : "SSD", generator.workload->name);
    for (enum strategy strategy = 0; strategy < STRATEGIES; strategy++)
        printf(" %.3f |", (double)empty[strategy].points / better_static);
    printf(" %.3f | %.1f%% |\n", (double)prefilled[STRATEGY_DEFAULT].points / better_static,
           100.0 * (double)empty[STRATEGY_OPTIMAL].points / (double)empty[STRATEGY_PAPER].points);
    return 0;
}

static int print_table(struct generator generator, uint64_t writes)
{
    int error = 0;
    puts("Points, over those of the better static layout.\n\n"
         "| drives | workload | RAID 6 | RAID 10 | published | optimum | default | default, prefilled "
         "| published rule's speed, of the optimum's |\n"
         "| --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    for (enum media kind = 0; kind < MEDIA_KINDS; kind++)
        for (int i = 0; !error && i < WORKLOADS; i++) {
            generator.workload = &workloads[i];
            error = print_row(generator, writes, kind);
        }
    if (error)
        fprintf(stderr, "bench-scoring: %s\n", strerror(-error));
    return error ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int emit(struct generator generator, uint64_t writes, const char *name, const char *file)
{
    for (int i = 0; i < WORKLOADS; i++)
        if (!strcasecmp(name, workloads[i].name))
            generator.workload = &workloads[i];
    if (!generator.workload)
        return usage();
    printf("fio version 2 iolog\n%s add\n%s open\n", file, file);
    for (uint64_t i = 0; i < writes; i++) {
        struct file_write write = next_write(&generator);
        printf("%s write %" PRIu64 " %" PRIu32 "\n", file, write.offset, write.length);
    }
    printf("%s close\n", file);
    return fflush(stdout) == 0 && !ferror(stdout) ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    bool table = argc > 1 && !strcmp(argv[1], "table"), emits = argc > 3 && !strcmp(argv[1], "emit");
    int sizes = table ? 2 : 4;
    uint64_t stripes = DEFAULT_STRIPES, writes = DEFAULT_WRITES;
    if ((!table && !emits) || argc > sizes + 2 ||
        (argc > sizes && !parse_whole_number(argv[sizes], 2, MODEL_MAX_STRIPES, &stripes)) ||
        (argc > sizes + 1 && !parse_whole_number(argv[sizes + 1], 1, UINT32_MAX, &writes)))
        return usage();
    struct generator generator = {.stripes = (uint32_t)stripes, .random = {SEED}};
    return table ? print_table(generator, writes) : emit(generator, writes, argv[2], argv[3]);
}
