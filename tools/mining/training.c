#include "tools/mining/training.h"

#include <inttypes.h>
#include <stdlib.h>

static void tell_of_limits(const struct miner_choice *choice, const struct miner *miner, uint64_t seen)
{
    if (!choice->kind->observe && seen > choice->options.history_limit)
        fprintf(stderr, "adaptfs: %s learned from the last %" PRIu32 " of %" PRIu64 " requests; see --history\n",
                choice->kind->name, choice->options.history_limit, seen);
    if (miner_graph(miner)->dropped_edges)
        fprintf(stderr, "adaptfs: correlations past the limit of %d were left out\n", MAX_GRAPH_EDGES);
}

int train_miner(const struct miner_choice *choice, struct workload *workload, uint64_t accesses, struct miner **miner)
{
    int error = miner_create(choice->kind, &choice->options, miner);
    struct access access;
    uint64_t seen = 0;
    for (; !error && seen < accesses && workload_next(workload, &access); seen++)
        error = miner_observe(*miner, &access);
    int status = workload_status(workload);
    if (status != EXIT_SUCCESS)
        return status;
    if (!error)
        error = miner_learn(*miner);
    if (error)
        return cli_fail("the %s miner failed: %s", choice->kind->name, strerror(-error));
    tell_of_limits(choice, *miner, seen);
    return EXIT_SUCCESS;
}
