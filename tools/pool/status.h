/* Getting a pool's status: from its daemon if it is mounted, and otherwise from its labels. For the main thread. */
#pragma once

#include "tools/cli/json.h"

/* `path` is a pool directory or a mountpoint. NULL after printing an error. */
json_object *pool_status(const char *path);

/* How many more drives may fail, in words. */
const char *margin_text(const json_object *status);
/* Of all three kinds, for one of the status's drives. */
uint64_t drive_errors(const json_object *drive);
