#include "tools/cli/units.h"
#include "tools/mining/training.h"

#include <inttypes.h>
#include <stdlib.h>

struct findings {
    struct training training;
    uint64_t top;
    double threshold;
    const struct graph *graph;
    struct edge *edges;   /* heaviest first */
    size_t count, listed; /* of those that reach the threshold */
};

static json_object *volume_name(const struct findings *findings, struct mined_extent extent)
{
    return json_name(trace_volume_name(findings->training.workload.reader, (uint32_t)extent.file));
}

static void add_extent(json_object *parent, const char *key, const struct findings *findings, uint32_t node)
{
    struct mined_extent extent = graph_extent(findings->graph, node);
    json_object *object = json_set(parent, key, json_object_new_object());
    json_set(object, "volume", volume_name(findings, extent));
    json_set_text(object, "op", extent.write ? "write" : "read");
    json_set_count(object, "offset", (uint64_t)extent.chunk * MINED_CHUNK_BYTES);
    json_set_count(object, "length", (uint64_t)extent.chunks * MINED_CHUNK_BYTES);
}

static void print_json(const struct findings *findings)
{
    json_object *top = training_json(&findings->training);
    json_set_count(top, "extents", findings->graph->nodes.count);
    json_set_count(top, "correlations", findings->count);
    json_object *list = json_set(top, "strongest", json_object_new_array());
    for (size_t i = 0; i < findings->listed; i++) {
        json_object *pair = json_append(list, json_object_new_object());
        json_set_number(pair, "weight", findings->edges[i].weight);
        add_extent(pair, "a", findings, findings->edges[i].a);
        add_extent(pair, "b", findings, findings->edges[i].b);
    }
    cli_print_json(top);
}

static void print_extent(const struct findings *findings, uint32_t node)
{
    struct mined_extent extent = graph_extent(findings->graph, node);
    printf("   %-5s %8s at %14" PRIu64, extent.write ? "write" : "read",
           format_size((uint64_t)extent.chunks * MINED_CHUNK_BYTES).text, (uint64_t)extent.chunk * MINED_CHUNK_BYTES);
    if (trace_summary(findings->training.workload.reader).volumes == 1)
        return;
    json_object *name = volume_name(findings, extent);
    printf(" of %s", name ? json_object_get_string(name) : "?");
    json_object_put(name);
}

static void print_text(const struct findings *findings)
{
    struct trace_summary trace = trace_summary(findings->training.workload.reader);
    printf("%s trace. Requests: %" PRIu64 ". Correlations of weight %g or more that %s finds: %zu.\n", trace.format,
           trace.requests, findings->threshold, findings->training.choice.kind->name, findings->count);
    if (findings->listed)
        printf("\n%9s   %s\n", "weight", "chunks that are used together, at their offsets in bytes");
    for (size_t i = 0; i < findings->listed; i++) {
        printf("%9.6g", findings->edges[i].weight);
        print_extent(findings, findings->edges[i].a);
        print_extent(findings, findings->edges[i].b);
        putchar('\n');
    }
}

static int show(struct findings *findings, const struct graph *graph, bool json)
{
    findings->graph = graph;
    findings->edges = graph_sorted_edges(graph);
    if (!findings->edges)
        return cli_fail("out of memory");
    while (findings->count < graph->edge_count && findings->edges[findings->count].weight >= findings->threshold)
        findings->count++;
    findings->listed = findings->count < findings->top ? findings->count : findings->top;
    json ? print_json(findings) : print_text(findings);
    free(findings->edges);
    return EXIT_SUCCESS;
}

static int run(const struct arguments *arguments)
{
    struct findings findings = {.top = 20, .threshold = 1};
    if (!choose_miner(arguments, &findings.training.choice) ||
        !option_count(arguments, "top", 0, MAX_GRAPH_EDGES, &findings.top) ||
        !option_number(arguments, "threshold", 0, UINT32_MAX, &findings.threshold))
        return EXIT_USAGE;
    int status = workload_open(&findings.training.workload, arguments->operands[0], false);
    if (status == EXIT_SUCCESS)
        status = train_miner(&findings.training, UINT64_MAX);
    if (status == EXIT_SUCCESS)
        status = show(&findings, miner_graph(findings.training.miner), cli_value(arguments, "json"));
    training_free(&findings.training);
    return status;
}

static const struct cli_option options[] = {
    {"top", 0, "N", "how many correlations to list (default: 20)"},
    {"threshold", 0, "WEIGHT", "leave out lighter ones (default: 1)"},
    MINER_OPTIONS,
    JSON_OPTION,
    {0},
};

const struct command trace_mine_command = {
    .name = "trace mine",
    .operands = "FILE",
    .summary = "Show what a trace uses together",
    .details = "A weight is how often two requests came together. Requests are rounded out to 64 KiB "
               "chunks.\n" TRACE_FILE_HELP,
    .options = options,
    .run = run,
};
