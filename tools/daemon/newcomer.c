/* The requests that bring a drive into the pool. */
#include "tools/daemon/requests.h"

#include "raid/drive/prepare.h"
#include "tools/pool/directory.h"
#include "tools/pool/status_json.h"

struct vetting {
    const json_object *request;
    bool passed;
};

static int vet(void *state, struct drive *drive, uint64_t least_bytes, struct error *error)
{
    struct vetting *vetting = state;
    int kind = parse_drive_kind(json_text(vetting->request, "kind"));
    drive->kind = kind < 0 ? drive->kind : (enum drive_kind)kind;
    int result = drive_check_unused(drive, json_flag(vetting->request, "force"), error);
    result = result ? result : drive_take_over(drive, least_bytes, error);
    vetting->passed = result == 0;
    return result;
}

static int bring_in(const struct mounted *mounted, const json_object *request, const char *old_name,
                    struct error *error)
{
    struct vetting vetting = {request, false};
    struct newcomer newcomer = {json_text(request, "name"), json_flag(request, "force"), vet, &vetting};
    bool made = false, is_entry = *newcomer.name != '.' && !strchr(newcomer.name, '/');
    int result = is_entry
                     ? make_container(mounted->pool_directory, newcomer.name, json_count(request, "size"), &made, error)
                     : 0;
    if (result == 0)
        result = old_name ? fs_replace_drive(mounted->fs, old_name, &newcomer, error)
                          : fs_add_drive(mounted->fs, &newcomer, error);
    if (made && !vetting.passed)
        drive_remove_container(mounted->pool_directory, newcomer.name);
    return result;
}

int answer_add_drive(const struct mounted *mounted, const json_object *request, json_object **reply,
                     struct error *error)
{
    (void)reply;
    return bring_in(mounted, request, NULL, error);
}

int answer_replace_drive(const struct mounted *mounted, const json_object *request, json_object **reply,
                         struct error *error)
{
    (void)reply;
    return bring_in(mounted, request, json_text(request, "old"), error);
}
