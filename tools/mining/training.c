#include "tools/mining/training.h"

#include <inttypes.h>
#include <stdlib.h>

static void tell_of_doubts(const struct training *training, uint64_t seen)
{
    const struct miner_choice *choice = &training->choice;
    const char *assumption = trace_summary(training->workload.reader).assumption;
    if (assumption)
        fprintf(stderr, "adaptfs: %s\n", assumption);
    if (!choice->kind->observe && seen > choice->options.history_limit)
        fprintf(stderr, "adaptfs: %s learned from the last %" PRIu32 " of %" PRIu64 " requests; see --history\n",
                choice->kind->name, choice->options.history_limit, seen);
    if (miner_graph(training->miner)->dropped_edges)
        fprintf(stderr, "adaptfs: correlations past the limit of %d were left out\n", MAX_GRAPH_EDGES);
}

int train_miner(struct training *training, uint64_t accesses)
{
    int error = miner_create(training->choice.kind, &training->choice.options, &training->miner);
    struct access access;
    uint64_t seen = 0;
    for (; !error && seen < accesses && workload_next(&training->workload, &access); seen++)
        error = miner_observe(training->miner, &access);
    int status = workload_status(&training->workload);
    if (status != EXIT_SUCCESS)
        return status;
    if (!error)
        error = miner_learn(training->miner);
    if (error)
        return cli_fail("the %s miner failed: %s", training->choice.kind->name, strerror(-error));
    tell_of_doubts(training, seen);
    return EXIT_SUCCESS;
}

json_object *training_json(const struct training *training)
{
    json_object *top = json_object_new_object();
    json_set_text(top, "miner", training->choice.kind->name);
    json_set_count(top, "requests", trace_summary(training->workload.reader).requests);
    return top;
}

void training_free(struct training *training)
{
    miner_destroy(training->miner);
    workload_close(&training->workload);
}
