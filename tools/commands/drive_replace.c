#include "tools/control/client.h"
#include "tools/pool/newcomer.h"

static int run(const struct arguments *arguments)
{
    json_object *request = request_new("replace drive");
    json_set_text(request, "old", arguments->operands[1]);
    return bring_in_newcomer(arguments, request, arguments->operands[2]);
}

const struct command drive_replace_command = {
    .name = "drive replace",
    .operands = "MOUNTPOINT OLD NEW",
    .summary = "Put a new drive in the place of an old one",
    .details = "NEW is an entry of the pool directory. OLD may be missing, and goes by the name that it last had.",
    .options = newcomer_options,
    .run = run,
};
