/* A graph's edges, listed by node. Owns its arrays, and does not refer to the graph. Read-only once built. */
#pragma once

#include "policy/miners/graph.h"

struct neighbour {
    uint32_t node;
    float weight;
};

struct adjacency {
    size_t *first; /* node n's neighbours run from first[n] to just before first[n + 1] */
    struct neighbour *neighbours;
};

/* Each node's neighbours come in the order of `edges`. Returns 0 or -ENOMEM. */
int adjacency_build(struct adjacency *adjacency, uint32_t node_count, const struct edge *edges, size_t edge_count);
void adjacency_free(struct adjacency *adjacency);
