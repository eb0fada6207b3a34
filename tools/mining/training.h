/* Trains a miner on a workload. For the main thread only. */
#pragma once

#include "tools/mining/options.h"
#include "tools/mining/workload.h"

/* Start it zeroed, choose the miner and open the workload. It owns the workload and the miner. */
struct training {
    struct miner_choice choice;
    struct workload workload;
    struct miner *miner;
};

/* Makes the miner, and has it learn from up to so many accesses. Prints any failure, and returns the exit status. */
int train_miner(struct training *training, uint64_t accesses);
/* The keys that --json starts with. */
json_object *training_json(const struct training *training);
void training_free(struct training *training);
