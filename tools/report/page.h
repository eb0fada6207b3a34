/*
 * The report's page, drawn from the daemon's replies: {"status", "contents", "activity"}, where a hot file that is to
 * be shown has its "map". The caller owns both arguments, and checks the stream for errors. No state.
 */
#pragma once

#include "tools/cli/json.h"

#include <stdio.h>

void write_page(FILE *out, const json_object *facts);

/* The sections on the busiest files and on correlations. */
void write_activity(FILE *out, const json_object *activity);
