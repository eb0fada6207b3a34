#include "tools/control/client.h"
#include "tools/pool/newcomer.h"

static int run(const struct arguments *arguments)
{
    return bring_in_newcomer(arguments, request_new("add drive"), arguments->operands[1]);
}

const struct command drive_add_command = {
    .name = "drive add",
    .operands = "MOUNTPOINT NAME",
    .summary = "Add a drive, and spread the data over it",
    .details = "NAME is an entry of the pool directory.",
    .options = newcomer_options,
    .run = run,
};
