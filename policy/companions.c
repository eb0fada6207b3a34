#include "policy/companions.h"

#include <errno.h>
#include <stdlib.h>

enum { LEAST_WEIGHT = 2, LINKS_FOLLOWED = 12, PASS_ENDS_AFTER_NS = 1000 * 1000 * 1000 };

static uint32_t copy_node(struct graph *to, const struct graph *from, uint32_t node)
{
    struct mined_extent chunk = graph_extent(from, node);
    uint32_t known = id_map_find(&to->nodes, &chunk);
    return known != NO_ID ? known : graph_add_node(to, chunk, from->uses[node]);
}

static int copy_edge(struct graph *to, const struct graph *from, struct edge edge)
{
    uint32_t a = copy_node(to, from, edge.a), b = copy_node(to, from, edge.b);
    return a == NO_ID || b == NO_ID ? -ENOMEM : graph_add_edge(to, a, b, edge.weight);
}

static int take_learned(struct graph *graph, const struct graph *learned)
{
    struct edge *edges = graph_sorted_edges(learned);
    int error = edges ? 0 : -ENOMEM;
    for (size_t i = 0; !error && i < learned->edge_count && i < MAX_COMPANION_EDGES; i++)
        error = edges[i].weight >= LEAST_WEIGHT ? copy_edge(graph, learned, edges[i]) : 0;
    free(edges);
    return error;
}

static int take_earlier(struct graph *graph, const struct graph *earlier)
{
    uint32_t learned_nodes = graph->nodes.count;
    int error = 0;
    for (size_t i = 0; !error && i < earlier->edge_count && graph->edge_count < MAX_COMPANION_EDGES; i++) {
        struct edge edge = earlier->edges[i];
        struct mined_extent a = graph_extent(earlier, edge.a), b = graph_extent(earlier, edge.b);
        if (graph_edge_is_steady(earlier, edge) && id_map_find(&graph->nodes, &a) >= learned_nodes &&
            id_map_find(&graph->nodes, &b) >= learned_nodes)
            error = copy_edge(graph, earlier, edge);
    }
    return error;
}

int companions_build(struct companions *companions, const struct graph *learned, const struct graph *earlier)
{
    *companions = (struct companions){.graph = EMPTY_GRAPH};
    struct graph *graph = &companions->graph;
    int error = take_learned(graph, learned);
    if (!error && earlier)
        error = take_earlier(graph, earlier);
    struct edge *edges = error ? NULL : graph_sorted_edges(graph);
    error = edges ? adjacency_build(&companions->heaviest, graph->nodes.count, edges, graph->edge_count) : -ENOMEM;
    free(edges);
    return error;
}

void companions_free(struct companions *companions)
{
    graph_free(&companions->graph);
    adjacency_free(&companions->heaviest);
}

static bool pass_holds(const struct pass *pass, struct mined_extent chunk)
{
    for (uint64_t i = 0; i < pass->count && i < PASS_MEMORY_CHUNKS; i++)
        if (same_extent(pass->chunks[i], chunk))
            return true;
    return false;
}

bool pass_note(struct pass *pass, struct mined_extent chunk, uint64_t now_ns)
{
    if (now_ns > pass->latest_ns + PASS_ENDS_AFTER_NS)
        pass->count = 0;
    pass->latest_ns = now_ns;
    if (pass->count > 0 && same_extent(pass->chunks[(pass->count - 1) % PASS_MEMORY_CHUNKS], chunk))
        return false;
    if (pass_holds(pass, chunk))
        pass->count = 0;
    pass->chunks[pass->count++ % PASS_MEMORY_CHUNKS] = chunk;
    return true;
}

static bool is_among(uint32_t node, const uint32_t *nodes, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        if (nodes[i] == node)
            return true;
    return false;
}

unsigned companions_of(const struct companions *companions, const struct pass *pass, struct mined_extent chunk,
                       struct mined_extent found[COMPANIONS_AHEAD])
{
    const struct adjacency *heaviest = &companions->heaviest;
    uint32_t nodes[1 + COMPANIONS_AHEAD] = {id_map_find(&companions->graph.nodes, &chunk)};
    unsigned count = 0;
    for (unsigned next = 0; nodes[0] != NO_ID && next <= count; next++) {
        const struct neighbour *links = heaviest->neighbours + heaviest->first[nodes[next]];
        size_t link_count = heaviest->first[nodes[next] + 1] - heaviest->first[nodes[next]];
        /* A link far lighter than the chunk's heaviest leads to another set that once happened to follow. */
        for (size_t i = 0; i < link_count && i < LINKS_FOLLOWED && 3 * links[i].weight >= links[0].weight; i++) {
            struct mined_extent linked = graph_extent(&companions->graph, links[i].node);
            if (is_among(links[i].node, nodes, 1 + count) || pass_holds(pass, linked))
                continue;
            found[count++] = linked;
            nodes[count] = links[i].node;
            if (count == COMPANIONS_AHEAD)
                return count;
        }
    }
    return count;
}
