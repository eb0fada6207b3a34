#include "tools/cli/command.h"
#include "tools/cli/units.h"
#include "tools/control/client.h"

#include <stdlib.h>

static void print_outcome(const json_object *reply)
{
    printf("Checked %s of data: %s repaired, %s lost.\n", format_size(json_count(reply, "checked")).text,
           format_size(json_count(reply, "repaired")).text, format_size(json_count(reply, "lost")).text);
    const json_object *damaged = json_at(reply, "damaged_files"), *missed = json_at(reply, "unchecked_drives");
    for (size_t i = 0; i < json_length(missed); i++)
        printf("Drive %s could not be checked, because it is out; see 'adaptfs status'.\n",
               json_object_get_string(json_object_array_get_idx(missed, i)));
    for (size_t i = 0; i < json_length(damaged); i++)
        printf("%s  %s\n", i ? "" : "Restore these files from a backup:\n",
               json_object_get_string(json_object_array_get_idx(damaged, i)));
}

static int run(const struct arguments *arguments)
{
    json_object *reply = ask_mount(arguments->operands[0], request_new("scrub"));
    bool fell_short = json_count(reply, "lost") > 0 || json_length(json_at(reply, "damaged_files")) > 0 ||
                      json_length(json_at(reply, "unchecked_drives")) > 0;
    return cli_print_reply(arguments, reply, print_outcome) || fell_short ? EXIT_FAILURE : EXIT_SUCCESS;
}

const struct command scrub_command = {
    .name = "scrub",
    .operands = "MOUNTPOINT",
    .summary = "Read and check everything, and repair what is wrong",
    .details = "Exits with 1 if something could not be read or repaired. An interrupted scrub goes on by itself, also\n"
               "after a remount.",
    .options = (const struct cli_option[]){JSON_OPTION, {0}},
    .run = run,
};
