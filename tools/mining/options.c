#include "tools/mining/options.h"

#include "policy/util/parallel.h"

#include <stdio.h>

/* A fixed number of threads, since block2vec's result depends on it. */
enum { DEFAULT_THREADS = 2, MAX_HISTORY = 1 << 24, NS_PER_MS = 1000 * 1000, MAX_WINDOW_MS = 3600 * 1000 };

bool option_training_share(const struct arguments *arguments, double *share)
{
    *share = 0.5;
    return option_number(arguments, "train", 0.01, 0.99, share);
}

static bool option_count32(const struct arguments *arguments, const char *name, uint32_t lowest, uint32_t highest,
                           uint32_t *count)
{
    uint64_t wide = *count;
    bool valid = option_count(arguments, name, lowest, highest, &wide);
    *count = (uint32_t)wide;
    return valid;
}

static void refuse_miner(const struct arguments *arguments, const char *name)
{
    cli_usage(arguments, "there is no miner '%s'", name);
    fputs("The miners are:\n", stderr);
    for (const struct miner_kind *const *kind = miner_kinds; *kind; kind++)
        fprintf(stderr, "  %-18s %s\n", (*kind)->name, (*kind)->summary);
}

bool choose_miner(const struct arguments *arguments, struct miner_choice *choice)
{
    const char *name = cli_value(arguments, "miner");
    *choice = (struct miner_choice){name ? miner_kind_named(name) : miner_kinds[0], default_miner_options};
    if (!choice->kind) {
        refuse_miner(arguments, name);
        return false;
    }
    struct miner_options *options = &choice->options;
    double window_ms = 0;
    if (!option_number(arguments, "window-ms", 0.001, MAX_WINDOW_MS, &window_ms))
        return false;
    options->window_ns = (uint64_t)(window_ms * NS_PER_MS);
    options->threads = DEFAULT_THREADS;
    return option_count32(arguments, "table-entries", MIN_TABLE_ENTRIES, MAX_TABLE_ENTRIES, &options->table_entries) &&
           option_count32(arguments, "history", 1, MAX_HISTORY, &options->history_limit) &&
           option_count32(arguments, "floor", 1, UINT32_MAX, &options->frequency_floor) &&
           option_count32(arguments, "threads", 1, MAX_THREADS, &options->threads) &&
           option_count(arguments, "seed", 0, UINT32_MAX, &options->seed);
}
