/* A pool's status as JSON. Everything that shows a status starts from this. No state. */
#pragma once

#include "fs/admin.h"
#include "tools/cli/json.h"

/* `damaged_files` is an array that it takes over, or NULL. `mountpoint` is NULL if the pool is not mounted. */
json_object *status_json(const struct fs_status *status, json_object *damaged_files, const char *mountpoint);

const char *level_name(enum level level);
const char *drive_kind_name(enum drive_kind kind);
/* "ssd" or "hdd" in any letter case, or -1. */
int parse_drive_kind(const char *word);
