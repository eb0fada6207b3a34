#include "tools/cli/units.h"
#include "tools/json_report.h"
#include "tools/mining/training.h"

#include <inttypes.h>
#include <stdlib.h>

struct findings {
    struct miner_choice choice;
    uint64_t top;
    double threshold;
    struct workload workload;
    const struct graph *graph;
    struct edge *edges;   /* heaviest first */
    size_t count, listed; /* of those that reach the threshold */
};

static const char *volume_name(const struct findings *findings, struct mined_extent extent)
{
    return trace_volume_name(findings->workload.reader, (uint32_t)extent.file);
}

static void add_extent(struct json_report *report, json_object *parent, const char *key,
                       const struct findings *findings, uint32_t node)
{
    struct mined_extent extent = graph_extent(findings->graph, node);
    json_object *object = report_add(report, parent, key, json_object_new_object());
    report_add_text(report, object, "volume", volume_name(findings, extent));
    report_add_text(report, object, "op", extent.write ? "write" : "read");
    report_add_count(report, object, "offset", (uint64_t)extent.chunk * MINED_CHUNK_BYTES);
    report_add_count(report, object, "length", (uint64_t)extent.chunks * MINED_CHUNK_BYTES);
}

static int print_json(const struct findings *findings)
{
    struct json_report report = report_start();
    report_add_text(&report, report.top, "miner", findings->choice.kind->name);
    report_add_count(&report, report.top, "requests", trace_summary(findings->workload.reader).requests);
    report_add_count(&report, report.top, "extents", findings->graph->nodes.count);
    report_add_count(&report, report.top, "correlations", findings->count);
    json_object *list = report_add(&report, report.top, "strongest", json_object_new_array());
    for (size_t i = 0; i < findings->listed; i++) {
        json_object *pair = report_add(&report, list, NULL, json_object_new_object());
        report_add_number(&report, pair, "weight", findings->edges[i].weight);
        add_extent(&report, pair, "a", findings, findings->edges[i].a);
        add_extent(&report, pair, "b", findings, findings->edges[i].b);
    }
    return report_print(&report);
}

static void print_extent(const struct findings *findings, uint32_t node)
{
    struct mined_extent extent = graph_extent(findings->graph, node);
    printf("   %-5s %8s at %14" PRIu64, extent.write ? "write" : "read",
           format_size((uint64_t)extent.chunks * MINED_CHUNK_BYTES).text, (uint64_t)extent.chunk * MINED_CHUNK_BYTES);
    if (trace_summary(findings->workload.reader).volumes > 1)
        printf(" of %s", volume_name(findings, extent));
}

static int print_text(const struct findings *findings)
{
    struct trace_summary trace = trace_summary(findings->workload.reader);
    printf("%s trace. Requests: %" PRIu64 ". Correlations of weight %g or more that %s finds: %zu.\n", trace.format,
           trace.requests, findings->threshold, findings->choice.kind->name, findings->count);
    if (findings->listed)
        printf("\n%9s   %s\n", "weight", "chunks that are used together, at their offsets in bytes");
    for (size_t i = 0; i < findings->listed; i++) {
        printf("%9.6g", findings->edges[i].weight);
        print_extent(findings, findings->edges[i].a);
        print_extent(findings, findings->edges[i].b);
        putchar('\n');
    }
    return EXIT_SUCCESS;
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
    int status = json ? print_json(findings) : print_text(findings);
    free(findings->edges);
    return status;
}

static int run(const struct arguments *arguments)
{
    struct findings findings = {.top = 20, .threshold = 1};
    if (!choose_miner(arguments, &findings.choice) ||
        !option_count(arguments, "top", 0, MAX_GRAPH_EDGES, &findings.top) ||
        !option_number(arguments, "threshold", 0, UINT32_MAX, &findings.threshold))
        return EXIT_USAGE;
    struct miner *miner = NULL;
    int status = workload_open(&findings.workload, arguments->operands[0], false);
    if (status == EXIT_SUCCESS)
        status = train_miner(&findings.choice, &findings.workload, UINT64_MAX, &miner);
    if (status == EXIT_SUCCESS)
        status = show(&findings, miner_graph(miner), cli_value(arguments, "json"));
    miner_destroy(miner);
    workload_close(&findings.workload);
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
