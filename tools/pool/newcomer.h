/* The options for a drive that is to join a pool, and the request that brings it in. For the main thread. */
#pragma once

#include "tools/cli/command.h"

extern const struct cli_option newcomer_options[];

/* --size, or 0 if it was not given. After bad usage it prints why, and returns false. */
bool option_container_size(const struct arguments *arguments, uint64_t *bytes);

/* Adds the drive and those options to the request, and waits for it. Returns the exit status. */
int bring_in_newcomer(const struct arguments *arguments, json_object *request, const char *name);
