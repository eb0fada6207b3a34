#include "tools/cli/command.h"
#include "tools/cli/units.h"
#include "tools/control/client.h"
#include "tools/mining/options.h"

#include <inttypes.h>
#include <stdlib.h>

enum { LISTED_CORRELATIONS = 10, LISTED_MOVES = 20 };

static void print_extent(const json_object *extent)
{
    printf("%s at %" PRIu64 "%s", json_text(extent, "path"), json_count(extent, "offset"),
           strcmp(json_text(extent, "op"), "write") == 0 ? " (written)" : "");
}

static void print_correlations(const json_object *correlations)
{
    puts(json_length(correlations) ? "Used together most often:" : "Nothing has been used together more than once.");
    for (size_t i = 0; i < json_length(correlations) && i < LISTED_CORRELATIONS; i++) {
        const json_object *pair = json_object_array_get_idx(correlations, i);
        printf("%8" PRIu64 " times  ", json_count(pair, "weight"));
        print_extent(json_at(pair, "a"));
        fputs("  and  ", stdout);
        print_extent(json_at(pair, "b"));
        putchar('\n');
    }
}

static void print_moves(const json_object *moves)
{
    puts("\nMoves:");
    for (size_t i = 0; i < json_length(moves) && i < LISTED_MOVES; i++) {
        const json_object *move = json_object_array_get_idx(moves, i);
        const char *from = json_text(move, "from"), *to = json_text(move, "to");
        printf("  %s at %" PRIu64 ": %s ", json_text(move, "path"), json_count(move, "offset"),
               json_text(move, "piece"));
        if (strcmp(from, to) == 0)
            printf("is laid next to its neighbours on %s\n", to);
        else
            printf("from %s to %s\n", from, to);
    }
    if (json_length(moves) > LISTED_MOVES)
        printf("  and %zu more, which --json lists\n", json_length(moves) - LISTED_MOVES);
}

static double seconds(const json_object *plan, const char *key)
{
    return (double)json_count(plan, key) / 1000;
}

static void print_plan(const json_object *plan)
{
    print_correlations(json_at(plan, "correlations"));
    if (json_length(json_at(plan, "moves")) == 0) {
        puts("No move would repay its cost.");
        return;
    }
    print_moves(json_at(plan, "moves"));
    printf("\nCost: %s to move, in about %.2f s of drive time.\n", format_size(json_count(plan, "moved_bytes")).text,
           seconds(plan, "cost_ms"));
    printf("Gain: if the same reads came again, they would lose %.2f s to conflicts and seeks, not %.2f s.\n",
           seconds(plan, "delay_after_ms"), seconds(plan, "delay_before_ms"));
    if (json_flag(plan, "applied"))
        printf("Done. Chunks of data moved: %" PRIu64 ".\n", json_count(plan, "chunks_moved"));
    else
        puts("Nothing was moved. Add --apply to carry this out.");
}

static int run(const struct arguments *arguments)
{
    struct miner_choice choice;
    if (!choose_miner(arguments, &choice))
        return EXIT_USAGE;
    json_object *request = request_new("plan");
    json_set_text(request, "miner", choice.kind->name);
    json_set_flag(request, "apply", cli_value(arguments, "apply"));
    return cli_print_reply(arguments, ask_mount(arguments->operands[0], request), print_plan);
}

const struct command plan_command = {
    .name = "plan",
    .operands = "MOUNTPOINT",
    .summary = "Show what is used together, and the moves that would make it faster",
    .details = "The synopsis remembers across mounts. Other miners learn from the latest 32768 requests of this mount.",
    .options =
        (const struct cli_option[]){
            {"apply", 0, NULL, "carry out the moves, and wait for them"},
            {"miner", 0, "NAME", "how to learn (default: synopsis; a wrong name lists them all)"},
            JSON_OPTION,
            {0},
        },
    .run = run,
};
