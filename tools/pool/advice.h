/* What is wrong with a pool, what that means for its data, and what to do next. No state. */
#pragma once

#include "fs/admin.h"
#include "tools/cli/json.h"

/* The `failure` of a status that was read from the labels because the mount is dead. */
enum { DAEMON_DIED = -ENOTCONN };

/* Those that have failed or are catching up. */
unsigned drives_out(const struct fs_status *status);

/* A new array of {"what", "meaning", "action"}. `mountpoint` is NULL if the pool is not mounted. */
json_object *problems_json(const struct fs_status *status, const char *mountpoint);
