#include "tools/cli/units.h"
#include "tools/mining/array_model.h"
#include "tools/mining/training.h"

#include <inttypes.h>
#include <stdlib.h>

enum { STRIPE_DATA_CHUNKS = 4, STRIPE_PARITY_CHUNKS = 2, MAX_SKEW = 10 };

/* Lone chunks that move for any gain, as published; and RAID 6 stripes under the rules of a mount. */
enum { LOOSE, STRIPED, SETTINGS };

struct outcome {
    struct array_model array;
    struct rounds rounds;
    uint64_t moved_bytes;
};

struct trial {
    struct training training;
    struct plan_options planning;
    double training_share, skew;
    uint64_t drives;
    uint64_t transactions, trained_transactions;
    struct transaction open; /* where the trained part ended */
    unsigned settings;       /* too few drives leave out STRIPED */
    struct outcome outcomes[SETTINGS];
};

/* Reads up to `limit` transactions. Returns the accesses in them, and leaves `open` as it was at their end. */
static uint64_t skim(struct trial *trial, uint64_t limit, uint64_t *transactions)
{
    struct transaction ahead = {.fixed_window_ns = trial->training.choice.options.window_ns};
    uint64_t accesses = 0;
    *transactions = 0;
    for (struct access access; workload_next(&trial->training.workload, &access); accesses++) {
        trial->open = ahead;
        if (transaction_admit(&ahead, &access) != OPENS_TRANSACTION)
            continue;
        if (*transactions == limit)
            break;
        ++*transactions;
    }
    return accesses;
}

static int train_on_earlier_part(struct trial *trial)
{
    skim(trial, UINT64_MAX, &trial->transactions);
    int status = workload_rewind(&trial->training.workload);
    if (status != EXIT_SUCCESS)
        return status;
    uint64_t accesses =
        skim(trial, (uint64_t)((double)trial->transactions * trial->training_share), &trial->trained_transactions);
    status = workload_rewind(&trial->training.workload);
    return status == EXIT_SUCCESS ? train_miner(&trial->training, accesses) : status;
}

static int plan_setting(struct trial *trial, unsigned setting, const struct graph *graph)
{
    struct array_shape shape = {(unsigned)trial->drives, 1, 0, trial->skew, trial->training.choice.options.seed};
    struct plan_options planning = trial->planning;
    planning.count_writes = true;
    if (setting == LOOSE) {
        planning.payback = 0;
        planning.doubt_chance = false;
    } else {
        unsigned widest = shape.drives - STRIPE_PARITY_CHUNKS;
        shape.data_chunks = widest < STRIPE_DATA_CHUNKS ? widest : STRIPE_DATA_CHUNKS;
        shape.parity_chunks = STRIPE_PARITY_CHUNKS;
    }
    struct outcome *outcome = &trial->outcomes[setting];
    array_model_init(&outcome->array, shape);
    int error = array_model_plan(&outcome->array, graph, &planning, &outcome->moved_bytes);
    return error ? cli_fail("cannot plan: %s", strerror(-error)) : EXIT_SUCCESS;
}

static void count_rounds(struct trial *trial, const struct transaction *transaction)
{
    for (unsigned i = 0; i < trial->settings; i++)
        array_model_count_rounds(&trial->outcomes[i].array, transaction, &trial->outcomes[i].rounds);
}

static int test_on_later_part(struct trial *trial)
{
    trial->open.count = 0;
    for (struct access access; workload_next(&trial->training.workload, &access);) {
        struct transaction before = trial->open;
        if (transaction_admit(&trial->open, &access) == OPENS_TRANSACTION)
            count_rounds(trial, &before);
    }
    count_rounds(trial, &trial->open);
    return workload_status(&trial->training.workload);
}

static int train_and_test(struct trial *trial)
{
    int status = train_on_earlier_part(trial);
    trial->settings = trial->drives > STRIPE_PARITY_CHUNKS ? SETTINGS : STRIPED;
    for (unsigned i = 0; status == EXIT_SUCCESS && i < trial->settings; i++)
        status = plan_setting(trial, i, miner_graph(trial->training.miner));
    return status == EXIT_SUCCESS ? test_on_later_part(trial) : status;
}

static void add_outcome(json_object *parent, const struct outcome *outcome)
{
    json_set_count(parent, "rounds_before", outcome->rounds.before);
    json_set_count(parent, "rounds_after", outcome->rounds.after);
    json_set_count(parent, "moved_bytes", outcome->moved_bytes);
}

static void print_json(const struct trial *trial)
{
    json_object *top = training_json(&trial->training);
    json_set_count(top, "transactions", trial->transactions);
    json_set_count(top, "trained_transactions", trial->trained_transactions);
    json_set_count(top, "drives", trial->drives);
    json_set_count(top, "lower_bound", trial->outcomes[LOOSE].rounds.fewest);
    add_outcome(top, &trial->outcomes[LOOSE]);
    if (trial->settings > STRIPED)
        add_outcome(json_set(top, "striped", json_object_new_object()), &trial->outcomes[STRIPED]);
    cli_print_json(top);
}

static void print_text(const struct trial *trial)
{
    static const char *const labels[SETTINGS] = {"lone chunks, moved for any gain", "RAID 6, moved where it repays"};
    struct trace_summary trace = trace_summary(trial->training.workload.reader);
    printf("%s trace. Requests: %" PRIu64 ", in %" PRIu64 " transactions, of which %s learned from the first %" PRIu64
           ".\n",
           trace.format, trace.requests, trial->transactions, trial->training.choice.kind->name,
           trial->trained_transactions);
    printf("Parallel rounds that the rest take on %" PRIu64 " drives, where no layout could take fewer than %" PRIu64
           ":\n\n",
           trial->drives, trial->outcomes[LOOSE].rounds.fewest);
    printf("%-32s %10s %10s %8s %10s\n", "", "before", "after", "gain", "moved");
    for (unsigned i = 0; i < SETTINGS && i < trial->settings; i++) {
        struct rounds rounds = trial->outcomes[i].rounds;
        printf("%-32s %10" PRIu64 " %10" PRIu64 " %7.1f%% %10s\n", labels[i], rounds.before, rounds.after,
               100 * (1 - (double)rounds.after / (double)rounds.before),
               format_size(trial->outcomes[i].moved_bytes).text);
    }
}

static int run(const struct arguments *arguments)
{
    struct trial trial = {.planning = default_plan_options, .drives = 6};
    if (!choose_miner(arguments, &trial.training.choice) || !option_training_share(arguments, &trial.training_share) ||
        !option_count(arguments, "drives", 2, MAX_PLAN_DRIVES, &trial.drives) ||
        !option_number(arguments, "skew", 0, MAX_SKEW, &trial.skew) ||
        !option_number(arguments, "threshold", 0, UINT32_MAX, &trial.planning.threshold) ||
        !option_size(arguments, "budget", &trial.planning.budget_bytes))
        return EXIT_USAGE;
    int status = workload_open(&trial.training.workload, arguments->operands[0], true);
    status = status ? status : train_and_test(&trial);
    if (status == EXIT_SUCCESS)
        cli_value(arguments, "json") ? print_json(&trial) : print_text(&trial);
    for (unsigned i = 0; i < SETTINGS; i++)
        array_model_free(&trial.outcomes[i].array);
    training_free(&trial.training);
    return status;
}

static const struct cli_option options[] = {
    {"drives", 0, "N", "in the imagined pool (default: 6)"},
    {"skew", 0, "A", "the Zipf skew of the first layout (default: 0, which is even)"},
    {"threshold", 0, "WEIGHT", "ignore lighter correlations (default: 1)"},
    {"budget", 0, "SIZE", "the most to move (default: no limit)"},
    TRIAL_OPTIONS,
    JSON_OPTION,
    {0},
};

const struct command trace_plan_command = {
    .name = "trace plan",
    .operands = "FILE",
    .summary = "Show what moving chunks between drives would gain for a trace",
    .details = "Starting from a random layout, moves are planned from the earlier part and judged on the later. A\n"
               "transaction takes as many rounds as the most chunks that it needs from one drive.\n" TRACE_FILE_HELP,
    .options = options,
    .run = run,
};
