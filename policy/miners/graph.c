#include "policy/miners/graph.h"

#include "policy/util/array.h"

#include <errno.h>

uint32_t graph_add_node(struct graph *graph, struct mined_extent extent, float uses)
{
    uint32_t count = graph->nodes.count;
    float *grown = array_grow(graph->uses, &graph->use_capacity, (size_t)count + 1, sizeof *grown);
    if (!grown)
        return NO_ID;
    graph->uses = grown;
    graph->uses[count] = 0;
    uint32_t node = id_map_add(&graph->nodes, &extent);
    if (node != NO_ID)
        graph->uses[node] += uses;
    return node;
}

int graph_append_edges(struct graph *graph, const struct edge *edges, size_t count)
{
    size_t room = MAX_GRAPH_EDGES - graph->edge_count, taken = count < room ? count : room;
    graph->dropped_edges += count - taken;
    if (!taken)
        return 0;
    struct edge *grown = array_grow(graph->edges, &graph->edge_capacity, graph->edge_count + taken, sizeof *grown);
    if (!grown)
        return -ENOMEM;
    graph->edges = grown;
    memcpy(grown + graph->edge_count, edges, taken * sizeof *edges);
    graph->edge_count += taken;
    return 0;
}

static uint64_t edge_key(uint32_t a, uint32_t b)
{
    return a < b ? (uint64_t)a << 32 | b : (uint64_t)b << 32 | a;
}

float graph_edge_weight(const struct graph *graph, uint32_t a, uint32_t b)
{
    uint64_t key = edge_key(a, b);
    uint32_t id = id_map_find(&graph->edge_ids, &key);
    return id < graph->edge_count ? graph->edges[id].weight : 0;
}

int graph_add_edge(struct graph *graph, uint32_t a, uint32_t b, float weight)
{
    if (a == b)
        return 0;
    struct edge edge = {a < b ? a : b, a < b ? b : a, weight};
    uint64_t key = edge_key(a, b);
    bool full = graph->edge_count == MAX_GRAPH_EDGES;
    uint32_t id = full ? id_map_find(&graph->edge_ids, &key) : id_map_add(&graph->edge_ids, &key);
    if (id == NO_ID && !full)
        return -ENOMEM;
    if (id >= graph->edge_count)
        return graph_append_edges(graph, &edge, 1);
    graph->edges[id].weight += weight;
    return 0;
}

bool graph_edge_is_steady(const struct graph *graph, struct edge edge)
{
    float uses = graph->uses[edge.a] > graph->uses[edge.b] ? graph->uses[edge.a] : graph->uses[edge.b];
    return edge.weight >= 3 && edge.weight * edge.weight >= 2 * uses && 4 * edge.weight >= uses;
}

int edges_heaviest_first(const void *left, const void *right)
{
    const struct edge *x = left, *y = right;
    if (x->weight != y->weight)
        return COMPARE(y->weight, x->weight);
    return x->a != y->a ? COMPARE(x->a, y->a) : COMPARE(x->b, y->b);
}

struct edge *graph_sorted_edges(const struct graph *graph)
{
    struct edge *edges = array_new(graph->edge_count, sizeof *edges);
    if (edges && graph->edge_count) {
        memcpy(edges, graph->edges, graph->edge_count * sizeof *edges);
        qsort(edges, graph->edge_count, sizeof *edges, edges_heaviest_first);
    }
    return edges;
}

/* The nodes in `chunks` that stand for each node of `graph`. */
struct expansion {
    const struct graph *graph;
    struct graph *chunks;
    size_t *first; /* by node, and one more: where its part of `parts` starts */
    uint32_t *parts;
};

static size_t part_count(const struct expansion *expansion, uint32_t node)
{
    return expansion->first[node + 1] - expansion->first[node];
}

static int expand_nodes(struct expansion *expansion, bool merge_writes)
{
    const struct graph *graph = expansion->graph;
    size_t *first = expansion->first = array_new((size_t)graph->nodes.count + 1, sizeof *first);
    if (!first)
        return -ENOMEM;
    for (uint32_t node = 0; node < graph->nodes.count; node++)
        first[node + 1] = first[node] + graph_extent(graph, node).chunks;
    expansion->parts = array_new(first[graph->nodes.count], sizeof *expansion->parts);
    if (!expansion->parts)
        return -ENOMEM;
    for (uint32_t node = 0; node < graph->nodes.count; node++) {
        struct mined_extent extent = graph_extent(graph, node);
        extent.write &= !merge_writes;
        for (unsigned i = 0; i < extent.chunks; i++) {
            uint32_t part = graph_add_node(expansion->chunks, extent_chunk(extent, i), graph->uses[node]);
            if (part == NO_ID)
                return -ENOMEM;
            expansion->parts[first[node] + i] = part;
        }
    }
    return 0;
}

/* Joins each chunk of one end to each of the other; or, if both ends are one node, each pair of its chunks. */
static int expand_edge(struct expansion *expansion, struct edge edge)
{
    int error = 0;
    for (size_t i = expansion->first[edge.a]; i < expansion->first[edge.a + 1]; i++) {
        size_t j = edge.a == edge.b ? i + 1 : expansion->first[edge.b];
        for (; !error && j < expansion->first[edge.b + 1]; j++)
            error = graph_add_edge(expansion->chunks, expansion->parts[i], expansion->parts[j], edge.weight);
    }
    return error;
}

static bool may_overflow(const struct expansion *expansion)
{
    const struct graph *graph = expansion->graph;
    size_t most = 0;
    for (size_t i = 0; i < graph->edge_count; i++)
        most += part_count(expansion, graph->edges[i].a) * part_count(expansion, graph->edges[i].b);
    return most > MAX_GRAPH_EDGES;
}

static int expand_edges(struct expansion *expansion)
{
    const struct graph *graph = expansion->graph;
    struct edge *sorted = NULL; /* so that what is dropped is the lightest */
    if (may_overflow(expansion)) {
        sorted = graph_sorted_edges(graph);
        if (!sorted)
            return -ENOMEM;
    }
    int error = 0;
    for (size_t i = 0; !error && i < graph->edge_count; i++)
        error = expand_edge(expansion, sorted ? sorted[i] : graph->edges[i]);
    for (uint32_t node = 0; !error && node < graph->nodes.count; node++)
        if (graph->uses[node] > 0)
            error = expand_edge(expansion, (struct edge){node, node, graph->uses[node]});
    free(sorted);
    return error;
}

int graph_by_chunk(const struct graph *graph, bool merge_writes, struct graph *chunks)
{
    struct expansion expansion = {.graph = graph, .chunks = chunks};
    int error = expand_nodes(&expansion, merge_writes);
    if (!error)
        error = expand_edges(&expansion);
    free(expansion.first);
    free(expansion.parts);
    return error;
}

void graph_free(struct graph *graph)
{
    id_map_free(&graph->nodes);
    id_map_free(&graph->edge_ids);
    free(graph->uses);
    free(graph->edges);
    *graph = EMPTY_GRAPH;
}
