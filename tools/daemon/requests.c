#include "tools/daemon/requests.h"

#include "tools/pool/status_json.h"

enum { MOST_DAMAGED_IN_STATUS = 1000, MOST_DAMAGED_IN_SCRUB = 100000 };

struct damaged {
    json_object *paths;
    const char *mountpoint;
    size_t most;
};

static bool add_damaged(void *state, const char *path)
{
    struct damaged *damaged = state;
    char full[2 * PATH_MAX];
    snprintf(full, sizeof full, "%s%s", *path == '/' ? damaged->mountpoint : "", path);
    json_append(damaged->paths, json_name(full));
    return json_length(damaged->paths) < damaged->most;
}

static json_object *list_damaged(const struct mounted *mounted, size_t most)
{
    struct damaged damaged = {json_object_new_array(), mounted->mount->mountpoint, most};
    /* A pool that cannot say has failed, which its status shows. */
    (void)fs_list_damaged(mounted->fs, add_damaged, &damaged);
    return damaged.paths;
}

static int answer_status(const struct mounted *mounted, const json_object *request, json_object **reply,
                         struct error *error)
{
    (void)request, (void)error;
    struct fs_status status;
    fs_status(mounted->fs, &status);
    json_object_put(*reply);
    *reply = status_json(&status, list_damaged(mounted, MOST_DAMAGED_IN_STATUS), mounted->mount->mountpoint);
    return 0;
}

static int answer_scrub(const struct mounted *mounted, const json_object *request, json_object **reply,
                        struct error *error)
{
    (void)request;
    int result = fs_scrub(mounted->fs, error);
    if (result != 0)
        return result;
    struct fs_status status;
    fs_status(mounted->fs, &status);
    json_set_count(*reply, "checked", status.jobs.scrub.blocks_done * BLOCK_BYTES);
    json_set_count(*reply, "repaired", status.jobs.scrub_repaired_bytes);
    json_set_count(*reply, "lost", status.jobs.scrub_lost_bytes);
    json_object *missed = json_set(*reply, "unchecked_drives", json_object_new_array());
    for (unsigned i = 0; i < status.drive_count; i++)
        if (status.drives[i].missed_by_scrub)
            json_append(missed, json_name(status.drives[i].record.name));
    json_set(*reply, "damaged_files", list_damaged(mounted, MOST_DAMAGED_IN_SCRUB));
    return 0;
}

static int answer_sync(const struct mounted *mounted, const json_object *request, json_object **reply,
                       struct error *error)
{
    (void)request, (void)reply;
    return fs_sync(mounted->fs, error);
}

static int answer_resync(const struct mounted *mounted, const json_object *request, json_object **reply,
                         struct error *error)
{
    (void)request, (void)reply;
    return fs_resync(mounted->fs, error);
}

static int answer_remove_drive(const struct mounted *mounted, const json_object *request, json_object **reply,
                               struct error *error)
{
    (void)reply;
    return fs_remove_drive(mounted->fs, json_text(request, "name"), error);
}

static int answer_set_policy(const struct mounted *mounted, const json_object *request, json_object **reply,
                             struct error *error)
{
    (void)reply;
    return fs_set_policy(mounted->fs, json_count(request, "ino"), json_text(request, "policy"), error);
}

int answer_request(const struct mounted *mounted, const json_object *request, json_object **reply, struct error *error)
{
    static const struct {
        const char *command;
        request_handler *answer;
    } handlers[] = {
        {"status", answer_status},
        {"sync", answer_sync},
        {"scrub", answer_scrub},
        {"layout", answer_layout},
        {"drive contents", answer_drive_contents},
        {"file map", answer_file_map},
        {"set policy", answer_set_policy},
        {"calibrate", answer_calibrate},
        {"add drive", answer_add_drive},
        {"replace drive", answer_replace_drive},
        {"remove drive", answer_remove_drive},
        {"resync", answer_resync},
        {"list jobs", answer_list_jobs},
        {"pause job", answer_pause_job},
        {"resume job", answer_resume_job},
        {"cancel job", answer_cancel_job},
        {"activity", answer_activity},
        {"plan", answer_plan},
        {"record", answer_record},
    };
    for (size_t i = 0; i < COUNT_OF(handlers); i++)
        if (!strcmp(json_text(request, "command"), handlers[i].command))
            return handlers[i].answer(mounted, request, reply, error);
    return FAIL(error, EINVAL, "the daemon is older than this command; unmount and mount again");
}
