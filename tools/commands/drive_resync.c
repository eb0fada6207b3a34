#include "tools/cli/command.h"
#include "tools/control/client.h"

static int run(const struct arguments *arguments)
{
    return tell_mount(arguments->operands[0], request_new("resync"));
}

const struct command drive_resync_command = {
    .name = "drive resync",
    .operands = "MOUNTPOINT",
    .summary = "Take back drives that have returned, and wait for full protection",
    .details = "Also takes the whole of any drive that has grown.",
    .run = run,
};
