#include "fs/format/file_policy.h"
#include "tools/cli/command.h"
#include "tools/control/client.h"

#include <stdlib.h>
#include <string.h>

static int run(const struct arguments *arguments)
{
    char text[1024] = "";
    struct error error;
    for (int i = 1; i < arguments->operand_count; i++) {
        size_t length = strlen(text);
        if (!strchr(arguments->operands[i], '='))
            return cli_usage(arguments, "expected KEY=VALUE, not '%s'", arguments->operands[i]);
        if (file_policy_parse(arguments->operands[i], &(struct file_policy){0}, &error) != 0)
            return cli_usage(arguments, "%s", error.text);
        if ((size_t)snprintf(text + length, sizeof text - length, " %s", arguments->operands[i]) >=
            sizeof text - length)
            return cli_usage(arguments, "too many keys");
    }
    struct client client;
    if (!client_open(arguments->operands[0], &client))
        return EXIT_FAILURE;
    json_object *request = request_new("set policy");
    json_set_count(request, "ino", client.ino);
    json_set_text(request, "policy", text);
    json_object *reply = client_ask(&client, request);
    int status = reply ? EXIT_SUCCESS : EXIT_FAILURE;
    json_object_put(reply);
    client_close(&client);
    return status;
}

const struct command policy_set_command = {
    .name = "policy set",
    .operands = "PATH KEY=VALUE...",
    .summary = "Choose how a file, or everything under a directory, is stored",
    .details = "Keys:\n"
               "  level=auto|raid6|raid10     adapt each stripe, or pin one level\n"
               "  tolerate=0|1|2              how many drives the data survives losing\n"
               "  width=auto|N                data chunks in a stripe, 2 to 16\n"
               "  goal=balanced|speed|space   speed keeps cold mirrors; space makes none\n"
               "New files inherit their directory's policy. Existing data is converted in the background, and\n"
               "'adaptfs sync' waits for it. The extended attribute " POLICY_XATTR " takes the same text.",
    .run = run,
};
