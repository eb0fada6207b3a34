#include "tools/json_report.h"
#include "tools/mining/training.h"

#include <inttypes.h>
#include <stdlib.h>

struct trial {
    struct miner_choice choice;
    double training_share;
    uint64_t candidates; /* k */
    struct workload workload;
    uint64_t trained, tested, offered, hits;
};

/* The first chunk of `next` that the request before it did not touch. False if there is none to predict. */
static bool first_new_chunk(struct mined_extent previous, struct mined_extent next, struct mined_extent *chunk)
{
    for (unsigned i = 0; i < next.chunks; i++) {
        *chunk = extent_chunk(next, i);
        if (!extent_holds(previous, *chunk))
            return true;
    }
    return false;
}

static void score(struct trial *trial, const struct prediction *prediction, struct mined_extent needed)
{
    trial->tested++;
    trial->offered += prediction->count;
    for (size_t i = 0; i < prediction->count; i++)
        trial->hits += same_extent(prediction->chunks[i], needed);
}

static int test_rest(struct trial *trial, struct miner *miner)
{
    struct mined_extent recent[LOOK_BACK] = {0}, needed;
    struct prediction prediction = {.recent = recent, .wanted = trial->candidates};
    for (struct access access; workload_next(&trial->workload, &access);) {
        if (prediction.recent_count && first_new_chunk(recent[0], access.extent, &needed)) {
            int error = miner_predict(miner, &prediction);
            if (error)
                return cli_fail("the %s miner cannot predict: %s", trial->choice.kind->name, strerror(-error));
            score(trial, &prediction, needed);
        }
        memmove(recent + 1, recent, (LOOK_BACK - 1) * sizeof *recent);
        recent[0] = access.extent;
        prediction.recent_count += prediction.recent_count < LOOK_BACK;
    }
    return workload_status(&trial->workload);
}

static int train_and_test(struct trial *trial)
{
    uint64_t accesses = 0;
    for (struct access access; workload_next(&trial->workload, &access);)
        accesses++;
    trial->trained = (uint64_t)((double)accesses * trial->training_share);
    struct miner *miner = NULL;
    int status = workload_rewind(&trial->workload);
    if (status == EXIT_SUCCESS)
        status = train_miner(&trial->choice, &trial->workload, trial->trained, &miner);
    if (status == EXIT_SUCCESS)
        status = test_rest(trial, miner);
    miner_destroy(miner);
    return status;
}

static double per_test(const struct trial *trial, uint64_t count)
{
    return trial->tested ? (double)count / (double)trial->tested : 0;
}

static int print_json(const struct trial *trial)
{
    struct json_report report = report_start();
    report_add_text(&report, report.top, "miner", trial->choice.kind->name);
    report_add_count(&report, report.top, "requests", trace_summary(trial->workload.reader).requests);
    report_add_count(&report, report.top, "k", trial->candidates);
    report_add_count(&report, report.top, "trained", trial->trained);
    report_add_count(&report, report.top, "tested", trial->tested);
    report_add_count(&report, report.top, "hits", trial->hits);
    report_add_number(&report, report.top, "accuracy", per_test(trial, trial->hits));
    report_add_number(&report, report.top, "mean_candidates", per_test(trial, trial->offered));
    return report_print(&report);
}

static int print_text(const struct trial *trial)
{
    struct trace_summary trace = trace_summary(trial->workload.reader);
    printf("%s trace. Requests: %" PRIu64 ", of which %s learned from the first %" PRIu64 ".\n", trace.format,
           trace.requests, trial->choice.kind->name, trial->trained);
    if (!trial->tested) {
        puts("There is nothing to predict: the later part never goes from one chunk to another.");
        return EXIT_SUCCESS;
    }
    printf("Accuracy: %.1f%%. The next chunk was among the top %" PRIu64 " in %" PRIu64 " of %" PRIu64 " tests.\n",
           100 * per_test(trial, trial->hits), trial->candidates, trial->hits, trial->tested);
    printf("Candidates offered, on average: %.1f.\n", per_test(trial, trial->offered));
    return EXIT_SUCCESS;
}

static int run(const struct arguments *arguments)
{
    struct trial trial = {.candidates = 30};
    if (!choose_miner(arguments, &trial.choice) || !option_training_share(arguments, &trial.training_share) ||
        !option_count(arguments, "top", 1, MAX_PREDICTIONS, &trial.candidates))
        return EXIT_USAGE;
    int status = workload_open(&trial.workload, arguments->operands[0], true);
    if (status == EXIT_SUCCESS)
        status = train_and_test(&trial);
    if (status == EXIT_SUCCESS)
        status = cli_value(arguments, "json") ? print_json(&trial) : print_text(&trial);
    workload_close(&trial.workload);
    return status;
}

static const struct cli_option options[] = {
    {"top", 'k', "K", "how many chunks a prediction may name (default: 30)"},
    TRAIN_OPTION,
    MINER_OPTIONS,
    JSON_OPTION,
    {0},
};

const struct command trace_predict_command = {
    .name = "trace predict",
    .operands = "FILE",
    .summary = "Show how well a miner predicts a trace's next request",
    .details = "The miner learns from the earlier part. In the later part it must name the first 64 KiB chunk of each\n"
               "request that the request before did not touch, and whether it is read or written.\n" TRACE_FILE_HELP,
    .options = options,
    .run = run,
};
