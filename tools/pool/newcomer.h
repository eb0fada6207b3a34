/* What `drive add` and `drive replace` share: the options for the drive that is to join. For the main thread. */
#pragma once

#include "tools/cli/command.h"

extern const struct cli_option newcomer_options[];

/* Adds the drive and those options to the request, and waits for it. Returns the exit status. */
int bring_in_newcomer(const struct arguments *arguments, json_object *request, const char *name);
