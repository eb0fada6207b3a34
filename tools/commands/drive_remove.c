#include "tools/cli/command.h"
#include "tools/control/client.h"

static int run(const struct arguments *arguments)
{
    json_object *request = request_new("remove drive");
    json_set_text(request, "name", arguments->operands[1]);
    return tell_mount(arguments->operands[0], request);
}

const struct command drive_remove_command = {
    .name = "drive remove",
    .operands = "MOUNTPOINT NAME",
    .summary = "Move everything off a drive, and take it out of the pool",
    .run = run,
};
