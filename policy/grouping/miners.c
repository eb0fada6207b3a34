/* The grouping methods, as miners. */
#include "policy/grouping/working_sets.h"

static int start(void *state, const struct miner_options *options)
{
    (void)options;
    *(struct working_sets *)state = EMPTY_WORKING_SETS;
    return 0;
}

static void release(void *state)
{
    working_sets_free(state);
}

static void predict(const void *state, struct prediction *prediction)
{
    working_sets_predict(state, prediction);
}

#define GROUPING_MINER(symbol, method, miner_name, miner_summary) \
    static int learn_##symbol(void *state, const struct miner_options *options, struct history history, \
                              struct graph *graph) \
    { \
        int error = working_sets_update(state, method, options->window_ns, history); \
        return error ? error : working_sets_graph(state, history, graph); \
    } \
    const struct miner_kind symbol##_miner = { \
        .name = (miner_name), \
        .summary = (miner_summary), \
        .state_bytes = sizeof(struct working_sets), \
        .start = start, \
        .release = release, \
        .learn = learn_##symbol, \
        .predict = predict, \
    }

GROUPING_MINER(np, METHOD_NP, "np", "working sets: bursts of requests that recur");
GROUPING_MINER(nnp, METHOD_NNP, "nnp", "working sets: bursts that windows of the history agree on");
GROUPING_MINER(knn, METHOD_KNN, "knn", "working sets: each chunk joins the group of its nearest neighbours");
GROUPING_MINER(clique, METHOD_CLIQUE, "clique", "working sets: chunks that are all near one another");
GROUPING_MINER(bag_of_edges, METHOD_BAG_OF_EDGES, "bag-of-edges", "working sets: chains of chunks, each near the next");
