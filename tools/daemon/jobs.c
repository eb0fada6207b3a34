/* The answers to 'adaptfs job'. */
#include "tools/daemon/requests.h"

int answer_list_jobs(const struct mounted *mounted, const json_object *request, json_object **reply,
                     struct error *error)
{
    (void)request, (void)error;
    struct job_status jobs[MAX_JOBS];
    json_object *list = json_set(*reply, "jobs", json_object_new_array());
    for (size_t i = 0, count = fs_list_jobs(mounted->fs, jobs); i < count; i++) {
        json_object *job = json_append(list, json_object_new_object());
        json_set_text(job, "name", jobs[i].name);
        json_set_text(job, "state", jobs[i].is_paused ? "paused" : "running");
        json_set_count(job, "done_bytes", jobs[i].done_bytes);
        json_set_count(job, "total_bytes", jobs[i].total_bytes);
    }
    return 0;
}

int answer_pause_job(const struct mounted *mounted, const json_object *request, json_object **reply,
                     struct error *error)
{
    (void)reply;
    return fs_pause_job(mounted->fs, json_text(request, "name"), true, error);
}

int answer_resume_job(const struct mounted *mounted, const json_object *request, json_object **reply,
                      struct error *error)
{
    (void)reply;
    return fs_pause_job(mounted->fs, json_text(request, "name"), false, error);
}

int answer_cancel_job(const struct mounted *mounted, const json_object *request, json_object **reply,
                      struct error *error)
{
    (void)reply;
    return fs_cancel_job(mounted->fs, json_text(request, "name"), error);
}
