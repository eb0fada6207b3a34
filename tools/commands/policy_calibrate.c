#include "tools/cli/command.h"
#include "tools/control/client.h"

static void print_layout(const char *name, const json_object *layout)
{
    const json_object *writes = json_at(layout, "write");
    printf("  %-6s", name);
    for (size_t i = 0; i < json_length(writes); i++)
        printf("  %5d", json_object_get_int(json_object_array_get_idx(writes, i)));
    printf("  %7u  %9u\n", (unsigned)json_count(layout, "convert"), (unsigned)json_count(layout, "threshold"));
}

static void print_kind(const char *name, const json_object *kind)
{
    if (!kind)
        return;
    printf("On %u %ss, in points of %.1f microseconds, by how much of a stripe is written:\n"
           "  LEVEL     1/4    2/4    3/4    4/4  CONVERT  THRESHOLD\n",
           (unsigned)json_count(kind, "drives"), name, (double)json_count(kind, "point_ns") / 1000);
    print_layout("raid6", json_at(kind, "raid6"));
    print_layout("raid10", json_at(kind, "raid10"));
}

static void print_costs(const json_object *reply)
{
    print_kind("HDD", json_at(reply, "hdd"));
    print_kind("SSD", json_at(reply, "ssd"));
    puts("The pool scores writes by these costs from now on, unless it is mounted with scoring=paper.");
}

static int run(const struct arguments *arguments)
{
    return cli_print_reply(arguments, ask_mount(arguments->operands[0], request_new("calibrate")), print_costs);
}

const struct command policy_calibrate_command = {
    .name = "policy calibrate",
    .operands = "MOUNTPOINT",
    .summary = "Measure what each layout costs on this pool's drives, and adapt by that",
    .details = "Times writes, splits and merges in free space, for each kind of drive that a whole stripe fits on. No\n"
               "file is touched. Run it while the pool is healthy and otherwise idle.",
    .options = (const struct cli_option[]){JSON_OPTION, {0}},
    .run = run,
};
