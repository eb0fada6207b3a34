/*
 * The correlation graph that every miner yields: extents, joined by how often they are used together.
 *
 * Weights count occurrences, or estimate that count, so that a threshold or the cost of a move means the same
 * whichever miner made the graph. Start one as EMPTY_GRAPH. No locks. Functions return 0 or -ENOMEM.
 */
#pragma once

#include "policy/miners/access.h"
#include "policy/util/id_map.h"

enum { MAX_GRAPH_EDGES = 1 << 22 };

struct edge {
    uint32_t a, b; /* nodes, a < b */
    float weight;
};

struct graph {
    struct id_map nodes; /* of struct mined_extent; `nodes.count` is their number */
    float *uses;         /* by node: how often it was requested */
    struct edge *edges;
    size_t edge_count;
    uint64_t dropped_edges; /* for want of room: past MAX_GRAPH_EDGES */
    struct id_map edge_ids;
    size_t use_capacity, edge_capacity;
};

#define EMPTY_GRAPH ((struct graph){.nodes = ID_MAP(struct mined_extent), .edge_ids = ID_MAP(uint64_t)})

static inline struct mined_extent graph_extent(const struct graph *graph, uint32_t node)
{
    return *(const struct mined_extent *)id_map_key(&graph->nodes, node);
}

/* Adds to the node's uses, making it if need be. Returns it, or NO_ID if memory ran out. */
uint32_t graph_add_node(struct graph *graph, struct mined_extent extent, float uses);

/* Adds to the edge's weight, making it if need be. Does nothing if `a` is `b`. */
int graph_add_edge(struct graph *graph, uint32_t a, uint32_t b, float weight);

/* Of an edge that graph_add_edge() made, or 0. */
float graph_edge_weight(const struct graph *graph, uint32_t a, uint32_t b);

/* Whether its ends come together often, and in a large part of their uses, as unrelated ones seldom do. */
bool graph_edge_is_steady(const struct graph *graph, struct edge edge);

/* Faster, for edges known to be distinct and new. Do not call graph_add_edge() on the graph afterwards. */
int graph_append_edges(struct graph *graph, const struct edge *edges, size_t count);

/* For qsort. */
int edges_heaviest_first(const void *left, const void *right);

/* A copy of the edges, heaviest first, which the caller frees; NULL if memory ran out. */
struct edge *graph_sorted_edges(const struct graph *graph);

/*
 * Fills the empty graph `chunks` with one node for each chunk. The chunks of an extent are joined to each other by its
 * uses, and to those of its neighbours. With `merge_writes`, a write counts as a read of the same chunk.
 */
int graph_by_chunk(const struct graph *graph, bool merge_writes, struct graph *chunks);

/* Leaves the graph empty and usable. */
void graph_free(struct graph *graph);
