#include "tools/pool/status.h"

#include "tools/cli/command.h"
#include "tools/control/client.h"
#include "tools/pool/advice.h"
#include "tools/pool/directory.h"
#include "tools/pool/status_json.h"

#include <unistd.h>

enum { LABEL_TIMEOUT_MS = 20000 };

static int read_labels(const char *path, struct fs_status *status, struct error *error)
{
    int directory = open_pool_directory(path, error);
    if (directory < 0)
        return directory;
    int result = fs_status_offline(directory, LABEL_TIMEOUT_MS, status, error);
    (void)close(directory);
    /* Most often this is the mountpoint of a pool that is not mounted, whose owner should not be sent to mkfs. */
    if (result == -ENOMEDIUM)
        return FAIL(error, ENOMEDIUM,
                    "no pool is mounted here, and no drive of a pool is in it; "
                    "for a pool that is not mounted, name its directory of drives");
    return result;
}

static json_object *status_of_dead_mount(const struct mount *mount)
{
    struct fs_status status;
    struct error error;
    if (read_labels(mount->pool, &status, &error) != 0) {
        cli_fail("the daemon of %s has died, and 'adaptfs umount' clears the mount; %s: %s", mount->mountpoint,
                 mount->pool, error.text);
        return NULL;
    }
    status.failure = DAEMON_DIED;
    return status_json(&status, NULL, mount->mountpoint);
}

static json_object *ask_daemon(const struct mount *mount)
{
    struct error error;
    struct client client = {.mount = *mount, .channel = channel_connect(mount, &error)};
    if (client.channel == -ENOTCONN && mount_is_dead(mount))
        return status_of_dead_mount(mount);
    if (client.channel < 0) {
        cli_fail("%s", error.text);
        return NULL;
    }
    json_object *status = client_ask(&client, request_new("status"));
    client_close(&client);
    return status;
}

json_object *pool_status(const char *path)
{
    struct mount holding, mount;
    ino_t ino;
    bool is_inside = mount_holding(path, &holding, &ino);
    if (is_inside && ino == ROOT_INO)
        return ask_daemon(&holding);
    /* The mount table is asked before the drives, which may be hung. */
    if (mount_of_pool(path, &mount))
        return ask_daemon(&mount);
    struct fs_status status;
    struct error error;
    dev_t device;
    if (read_labels(path, &status, &error) != 0) {
        if (!is_inside)
            cli_fail("%s: %s", path, error.text);
        return is_inside ? ask_daemon(&holding) : NULL;
    }
    if (daemon_of_pool(format_uuid(status.pool_uuid).text, &device) && mount_with_device(device, &mount))
        return ask_daemon(&mount);
    return status_json(&status, NULL, NULL);
}

const char *margin_text(const json_object *status)
{
    static const char *const margins[] = {"no more drives may fail", "one more drive may fail",
                                          "any two drives may fail"};
    const json_object *drives = json_at(status, "drives");
    unsigned out = 0;
    for (size_t i = 0; i < json_length(drives); i++) {
        const char *state = json_text(json_object_array_get_idx(drives, i), "state");
        out += strcmp(state, "ok") != 0 && strcmp(state, "leaving") != 0;
    }
    return out > FULL_SPARES ? "too many drives are out" : margins[MIN(json_count(status, "may_fail"), FULL_SPARES)];
}

uint64_t drive_errors(const json_object *drive)
{
    return json_count(drive, "read_errors") + json_count(drive, "write_errors") + json_count(drive, "checksum_errors");
}
