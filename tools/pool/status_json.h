/* A pool's status as JSON, with what it means and what to do. Everything that shows a status starts from this. */
#pragma once

#include "fs/admin.h"
#include "tools/cli/json.h"

/* `damaged_files` is an array that it takes over, or NULL. `mountpoint` is NULL if the pool is not mounted. */
json_object *status_json(const struct fs_status *status, json_object *damaged_files, const char *mountpoint);

const char *drive_kind_name(enum drive_kind kind);
/* "ssd" or "hdd" in any letter case, or -1. */
int parse_drive_kind(const char *word);
