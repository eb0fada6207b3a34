#include "policy/miners/adjacency.h"

#include "policy/util/array.h"

#include <errno.h>

int adjacency_build(struct adjacency *adjacency, uint32_t node_count, const struct edge *edges, size_t edge_count)
{
    size_t *first = adjacency->first = array_new((size_t)node_count + 2, sizeof *first);
    struct neighbour *neighbours = adjacency->neighbours = array_new_table(2 * edge_count, sizeof *neighbours);
    if (!first || !neighbours) {
        adjacency_free(adjacency);
        return -ENOMEM;
    }
    /* Counted two places on, so that first[n + 1] is n's cursor while filling, and ends as the start of n + 1. */
    for (size_t i = 0; i < edge_count; i++) {
        first[edges[i].a + 2]++;
        first[edges[i].b + 2]++;
    }
    for (uint32_t node = 0; node < node_count; node++)
        first[node + 2] += first[node + 1];
    for (size_t i = 0; i < edge_count; i++) {
        neighbours[first[edges[i].a + 1]++] = (struct neighbour){edges[i].b, edges[i].weight};
        neighbours[first[edges[i].b + 1]++] = (struct neighbour){edges[i].a, edges[i].weight};
    }
    return 0;
}

void adjacency_free(struct adjacency *adjacency)
{
    free(adjacency->first);
    free(adjacency->neighbours);
    *adjacency = (struct adjacency){0};
}
