/* The options of the commands that run a miner. For the main thread only. */
#pragma once

#include "policy/miners/miner.h"
#include "tools/cli/options.h"

/* clang-format off */
#define MINER_OPTIONS \
    {"miner", 0, "NAME", "how to learn (default: synopsis; a wrong name lists them all)"}, \
    {"window-ms", 0, "T", "the length of a transaction (default: twice the mean latency, or 10)"}, \
    {"table-entries", 0, "N", "in each tier of the synopsis (default: 65536)"}, \
    {"history", 0, "N", "the latest requests that other miners learn from (default: 1048576)"}, \
    {"floor", 0, "N", "block2vec and probability-graph skip chunks seen fewer times (default: 5)"}, \
    {"threads", 0, "N", "for pairs and block2vec (default: 2)"}, \
    {"seed", 0, "N", "for all that is random (default: 1)"}
/* For the commands that learn from one part of a trace, and are judged on the rest. */
#define TRIAL_OPTIONS {"train", 0, "SHARE", "the earlier share of the trace to learn from (default: 0.5)"}, MINER_OPTIONS
/* clang-format on */

#define TRACE_FILE_HELP "FILE is in any format that 'trace score' reads, and - is standard input."

struct miner_choice {
    const struct miner_kind *kind;
    struct miner_options options;
};

/* Both set the defaults too. After bad usage they print why, and return false. */
bool option_training_share(const struct arguments *arguments, double *share);
bool choose_miner(const struct arguments *arguments, struct miner_choice *choice);
