/* Options whose value is a number. For the main thread only. */
#pragma once

#include "tools/cli/command.h"

/* Each leaves its result alone if the option was not given. After bad usage they print why, and return false. */
bool option_number(const struct arguments *arguments, const char *name, double lowest, double highest, double *number);
bool option_count(const struct arguments *arguments, const char *name, uint64_t lowest, uint64_t highest,
                  uint64_t *count);
bool option_size(const struct arguments *arguments, const char *name, uint64_t *bytes);
