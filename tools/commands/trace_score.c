#include "policy/cost_model.h"
#include "tools/cli/command.h"
#include "tools/cli/units.h"
#include "tools/trace/reader.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static const char *const kind_names[MEDIA_KINDS] = {[MEDIA_HDD] = "hdd", [MEDIA_SSD] = "ssd"};
static const unsigned point_us[MEDIA_KINDS] = {[MEDIA_HDD] = 100, [MEDIA_SSD] = 10};

struct score {
    enum media kind;
    struct trace_summary trace;
    struct cost_model model;
};

static int replay(const char *path, struct score *score)
{
    struct trace_reader *reader = trace_open(path);
    struct trace_request request;
    if (!reader)
        return cli_fail("out of memory");
    int error = 0, status = EXIT_SUCCESS;
    while (!error && trace_next(reader, &request))
        if (request.write)
            error = cost_model_write(&score->model, request.volume, request.offset, request.length);
    if (error == -E2BIG)
        status = cli_fail("%s: it writes to more than the limit of %d stripes (%s); score a part of it", path,
                          MODEL_MAX_STRIPES, format_size((uint64_t)MODEL_MAX_STRIPES * MODEL_STRIPE_BYTES).text);
    else if (error || trace_error(reader))
        status = cli_fail("%s", error ? "out of memory" : trace_error(reader));
    score->trace = trace_summary(reader);
    trace_close(reader);
    return status;
}

static uint64_t peak_bytes(const struct cost_model *model, enum strategy strategy)
{
    return model->outcomes[strategy].peak_raw_chunks * MODEL_CHUNK_BYTES;
}

/* Only the default merges data for being cold. */
static uint64_t cold_bytes(const struct cost_model *model, enum strategy strategy)
{
    return model->outcomes[strategy == STRATEGY_DEFAULT ? STRATEGY_RAID6 : strategy].raw_chunks * MODEL_CHUNK_BYTES;
}

static uint64_t cooling_points(const struct cost_model *model)
{
    return model->outcomes[STRATEGY_DEFAULT].mirrored_stripes * model->costs->leave_points[LAYOUT_RAID10];
}

static void add_outcomes(json_object *top, const struct cost_model *model)
{
    json_object *points = json_set(top, "points", json_object_new_object());
    json_object *peak = json_set(top, "peak_bytes", json_object_new_object());
    json_object *cold = json_set(top, "cold_bytes", json_object_new_object());
    for (enum strategy strategy = 0; strategy < STRATEGIES; strategy++) {
        const struct outcome *outcome = &model->outcomes[strategy];
        const char *name = strategy_names[strategy];
        json_set_count(points, name, outcome->points);
        if (strategy == STRATEGY_OPTIMAL)
            continue;
        json_set_count(peak, name, peak_bytes(model, strategy));
        json_set_count(cold, name, cold_bytes(model, strategy));
        if (strategy != STRATEGY_PAPER && strategy != STRATEGY_DEFAULT)
            continue;
        json_object *conversions = json_set(top, name, json_object_new_object());
        json_set_count(conversions, "splits", outcome->splits);
        json_set_count(conversions, "merges", outcome->merges);
        if (strategy == STRATEGY_DEFAULT) {
            json_set_count(conversions, "cold_merges", outcome->mirrored_stripes);
            json_set_count(conversions, "cold_merge_points", cooling_points(model));
        }
    }
}

static void print_json(const struct score *score)
{
    json_object *top = json_object_new_object();
    json_set_text(top, "format", score->trace.format);
    json_set_text(top, "kind", kind_names[score->kind]);
    json_set_count(top, "requests", score->trace.requests);
    json_set_count(top, "writes", score->trace.writes);
    json_set_count(top, "appends", score->model.appends);
    json_set_count(top, "skipped", score->trace.skipped);
    json_set_count(top, "volumes", score->trace.volumes);
    json_set_count(top, "data_bytes", score->model.data_chunks * MODEL_CHUNK_BYTES);
    json_set_count(top, "microseconds_per_point", point_us[score->kind]);
    add_outcomes(top, &score->model);
    cli_print_json(top);
}

static struct size_text format_points(const struct score *score, uint64_t points)
{
    struct size_text time;
    double ms = (double)points * point_us[score->kind] / 1000;
    snprintf(time.text, sizeof time.text, "%.1f %s", ms < 1000 ? ms : ms / 1000, ms < 1000 ? "ms" : "s");
    return time;
}

static void print_row(const struct score *score, enum strategy strategy, const char *label)
{
    const struct cost_model *model = &score->model;
    uint64_t points = model->outcomes[strategy].points;
    printf("%-22s %12" PRIu64 " %11s %9.0f%%", label, points, format_points(score, points).text,
           100.0 * (double)points / (double)model->outcomes[STRATEGY_RAID6].points);
    if (strategy != STRATEGY_OPTIMAL)
        printf(" %11s %11s", format_size(peak_bytes(model, strategy)).text,
               format_size(cold_bytes(model, strategy)).text);
    putchar('\n');
}

static void print_text(const struct score *score)
{
    const struct trace_summary *trace = &score->trace;
    const struct cost_model *model = &score->model;
    const struct outcome *adaptive = &model->outcomes[STRATEGY_DEFAULT], *paper = &model->outcomes[STRATEGY_PAPER];
    printf("%s trace. Requests: %" PRIu64 ", of which writes: %" PRIu64 ".\n", trace->format, trace->requests,
           trace->writes);
    if (trace->skipped)
        printf("Trims, flushes and empty requests left out: %" PRIu64 ".\n", trace->skipped);
    if (trace->writes == 0) {
        puts("Nothing is written, so no layout costs more time than another, and adaptfs keeps RAID 6.");
        return;
    }
    printf("They write to %s of 64 KiB chunks. On six %s, by the published costs:\n\n",
           format_size(model->data_chunks * MODEL_CHUNK_BYTES).text, score->kind == MEDIA_HDD ? "HDDs" : "SSDs");
    printf("%-22s %12s %11s %10s %11s %11s\n", "", "points", "write time", "of RAID 6", "peak space", "once cold");
    print_row(score, STRATEGY_RAID6, "RAID 6");
    print_row(score, STRATEGY_RAID10, "RAID 10");
    print_row(score, STRATEGY_DEFAULT, "adaptfs");
    print_row(score, STRATEGY_PAPER, "published rule");
    print_row(score, STRATEGY_OPTIMAL, "optimum from RAID 6");
    printf("\nSplits and merges, which the times include: adaptfs %" PRIu64 " and %" PRIu64
           ", the published rule %" PRIu64 " and %" PRIu64 ".\n",
           adaptive->splits, adaptive->merges, paper->splits, paper->merges);
    if (adaptive->mirrored_stripes)
        printf("Mirrored stripes that adaptfs merges once they are cold: %" PRIu64 ", in a further %s.\n",
               adaptive->mirrored_stripes, format_points(score, cooling_points(model)).text);
    if (2 * model->appends > trace->writes)
        puts("Most writes are appends, which adaptfs keeps in RAID 6. The model charges each one alone, where a mount\n"
             "joins those that are committed together.");
}

static int run(const struct arguments *arguments)
{
    const char *kind_name = cli_value(arguments, "kind");
    int kind = kind_name ? parse_word(kind_name, kind_names, MEDIA_KINDS) : MEDIA_HDD;
    if (kind < 0)
        return cli_usage(arguments, "--kind is ssd or hdd, not '%s'", kind_name);
    struct score score = {.kind = kind, .model = EMPTY_COST_MODEL};
    score.model.costs = &published_costs[kind];
    score.model.prefilled = cli_value(arguments, "prefilled");
    int status = replay(arguments->operands[0], &score);
    if (status == EXIT_SUCCESS)
        cli_value(arguments, "json") ? print_json(&score) : print_text(&score);
    cost_model_free(&score.model);
    return status;
}

static const struct cli_option options[] = {
    {"kind", 0, "ssd|hdd", "the drives whose costs apply (default: hdd)"},
    {"prefilled", 0, NULL, "the data is there already, as RAID 6, and the trace overwrites it"},
    JSON_OPTION,
    {0},
};

const struct command trace_score_command = {
    .name = "trace score",
    .operands = "FILE",
    .summary = "Show what RAID 6, RAID 10 and adaptfs would cost for a trace",
    .details = "FILE is MSR Cambridge CSV, blkparse text, fio iolog 2 or 3, SPC, or CSV with a header row such as\n"
               "time,op,offset,size. It may be gzipped, and - is standard input.",
    .options = options,
    .run = run,
};
