/* What the tests of miners and of the planner share: a way to make up accesses. */
#pragma once

#include "policy/miners/miner.h"
#include "tests/unit/seeded.h"
#include "tests/unit/unit.h"

#define MS UINT64_C(1000000)

static inline struct mined_extent read_of(uint64_t chunk)
{
    return (struct mined_extent){.file = 1, .chunk = chunk, .chunks = 1};
}

static inline struct miner *new_miner(const char *name, struct miner_options options)
{
    struct miner *miner;
    assert_non_null(miner_kind_named(name));
    assert_int_equal(miner_create(miner_kind_named(name), &options, &miner), 0);
    return miner;
}

static inline void feed(struct miner *miner, struct mined_extent extent, uint64_t time_ns)
{
    assert_int_equal(miner_observe(miner, &(struct access){extent, time_ns, 0}), 0);
}

static inline const struct graph *learned(struct miner *miner)
{
    assert_int_equal(miner_learn(miner), 0);
    return miner_graph(miner);
}

static inline int weight_between(const struct graph *graph, struct mined_extent x, struct mined_extent y)
{
    uint32_t a = id_map_find(&graph->nodes, &x), b = id_map_find(&graph->nodes, &y);
    for (const struct edge *edge = graph->edges; edge && edge < graph->edges + graph->edge_count; edge++)
        if ((edge->a == a && edge->b == b) || (edge->a == b && edge->b == a))
            return (int)edge->weight;
    return 0;
}
