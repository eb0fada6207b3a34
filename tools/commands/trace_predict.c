#include "tools/mining/training.h"

#include <inttypes.h>
#include <stdlib.h>

struct trial {
    struct training training;
    double training_share;
    uint64_t candidates; /* k */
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

static int test_rest(struct trial *trial)
{
    struct mined_extent recent[LOOK_BACK] = {0}, needed;
    struct prediction prediction = {.recent = recent, .wanted = trial->candidates};
    for (struct access access; workload_next(&trial->training.workload, &access);) {
        if (prediction.recent_count && first_new_chunk(recent[0], access.extent, &needed)) {
            int error = miner_predict(trial->training.miner, &prediction);
            if (error)
                return cli_fail("the %s miner cannot predict: %s", trial->training.choice.kind->name, strerror(-error));
            score(trial, &prediction, needed);
        }
        memmove(recent + 1, recent, (LOOK_BACK - 1) * sizeof *recent);
        recent[0] = access.extent;
        prediction.recent_count += prediction.recent_count < LOOK_BACK;
    }
    return workload_status(&trial->training.workload);
}

static int train_and_test(struct trial *trial)
{
    uint64_t accesses = 0;
    for (struct access access; workload_next(&trial->training.workload, &access);)
        accesses++;
    trial->trained = (uint64_t)((double)accesses * trial->training_share);
    int status = workload_rewind(&trial->training.workload);
    status = status ? status : train_miner(&trial->training, trial->trained);
    return status ? status : test_rest(trial);
}

static double per_test(const struct trial *trial, uint64_t count)
{
    return trial->tested ? (double)count / (double)trial->tested : 0;
}

static void print_json(const struct trial *trial)
{
    json_object *top = training_json(&trial->training);
    json_set_count(top, "k", trial->candidates);
    json_set_count(top, "trained", trial->trained);
    json_set_count(top, "tested", trial->tested);
    json_set_count(top, "hits", trial->hits);
    json_set_number(top, "accuracy", per_test(trial, trial->hits));
    json_set_number(top, "mean_candidates", per_test(trial, trial->offered));
    cli_print_json(top);
}

static void print_text(const struct trial *trial)
{
    struct trace_summary trace = trace_summary(trial->training.workload.reader);
    printf("%s trace. Requests: %" PRIu64 ", of which %s learned from the first %" PRIu64 ".\n", trace.format,
           trace.requests, trial->training.choice.kind->name, trial->trained);
    if (!trial->tested) {
        puts("There is nothing to predict: the later part never goes from one chunk to another.");
        return;
    }
    printf("Accuracy: %.1f%%. The next chunk was among the top %" PRIu64 " in %" PRIu64 " of %" PRIu64 " tests.\n",
           100 * per_test(trial, trial->hits), trial->candidates, trial->hits, trial->tested);
    printf("Candidates offered, on average: %.1f.\n", per_test(trial, trial->offered));
}

static int run(const struct arguments *arguments)
{
    struct trial trial = {.candidates = 30};
    if (!choose_miner(arguments, &trial.training.choice) || !option_training_share(arguments, &trial.training_share) ||
        !option_count(arguments, "top", 1, MAX_PREDICTIONS, &trial.candidates))
        return EXIT_USAGE;
    int status = workload_open(&trial.training.workload, arguments->operands[0], true);
    status = status ? status : train_and_test(&trial);
    if (status == EXIT_SUCCESS)
        cli_value(arguments, "json") ? print_json(&trial) : print_text(&trial);
    training_free(&trial.training);
    return status;
}

static const struct cli_option options[] = {
    {"top", 'k', "K", "how many chunks a prediction may name (default: 30)"},
    TRIAL_OPTIONS,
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
