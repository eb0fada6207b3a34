/* What the daemon does for each command. Safe from any thread. */
#pragma once

#include "fs/admin.h"
#include "tools/cli/json.h"
#include "tools/control/mounts.h"

/* All borrowed. */
struct mounted {
    struct fs *fs;
    int pool_directory;
    const struct mount *mount;
};

/* `*reply` is an empty object, which it fills or replaces. */
typedef int request_handler(const struct mounted *mounted, const json_object *request, json_object **reply,
                            struct error *error);

request_handler answer_request;
request_handler answer_calibrate;
request_handler answer_drive_contents, answer_file_map;
request_handler answer_layout, answer_add_drive, answer_replace_drive;
request_handler answer_activity, answer_plan, answer_record;
request_handler answer_list_jobs, answer_pause_job, answer_resume_job, answer_cancel_job;
