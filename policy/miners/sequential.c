/* The baseline that learns nothing: after a chunk come the next ones in its file. */
#include "policy/miners/miner.h"

#include <errno.h>

/* For the planner, each chunk is joined to the next as often as it was requested. */
static int learn(void *state, const struct miner_options *options, struct history history, struct graph *graph)
{
    (void)state;
    (void)options;
    int error = 0;
    for (size_t i = 0; !error && i < history.count; i++) {
        struct mined_extent extent = history.accesses[i].extent;
        uint32_t node = graph_add_node(graph, extent, 1);
        uint32_t next = graph_add_node(graph, extent_chunk(extent, extent.chunks), 0);
        error = node == NO_ID || next == NO_ID ? -ENOMEM : graph_add_edge(graph, node, next, 1);
    }
    return error;
}

static void predict(const void *state, struct prediction *prediction)
{
    (void)state;
    struct mined_extent latest = prediction->recent[0];
    for (unsigned ahead = latest.chunks; prediction_offer(prediction, extent_chunk(latest, ahead));)
        ahead++;
}

const struct miner_kind sequential_miner = {
    .name = "sequential",
    .summary = "a baseline: the chunks that follow in the file",
    .learn = learn,
    .predict = predict,
};
