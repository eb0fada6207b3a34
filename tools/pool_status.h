/* Getting a pool's status: from its daemon if it is mounted, and otherwise from its labels. For the main thread. */
#pragma once

#include "tools/text.h"

/* `path` is a pool directory or a mountpoint. NULL after printing an error. */
json_object *pool_status(const char *path);
