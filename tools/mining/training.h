/* Trains a miner on a workload. For the main thread only. */
#pragma once

#include "tools/mining/options.h"
#include "tools/mining/workload.h"

/*
 * Makes a miner, and has it learn from the next `accesses` of the workload, or all that are left. Prints any failure
 * and returns the exit status. The caller destroys `*miner` either way.
 */
int train_miner(const struct miner_choice *choice, struct workload *workload, uint64_t accesses, struct miner **miner);
