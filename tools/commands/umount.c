#include "tools/cli/command.h"
#include "tools/control/client.h"

#include <errno.h>
#include <libgen.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

/* A mount whose daemon has died cannot be looked into, so only the directory above it is resolved. */
static bool find_mount(const char *path, struct mount *mount)
{
    char resolved[PATH_MAX], above[PATH_MAX], last[PATH_MAX], joined[2 * PATH_MAX];
    if (realpath(path, resolved))
        return mount_at(resolved, mount);
    snprintf(above, sizeof above, "%s", path);
    snprintf(last, sizeof last, "%s", path);
    if (!realpath(dirname(above), resolved))
        return false;
    snprintf(joined, sizeof joined, "%s/%s", strcmp(resolved, "/") ? resolved : "", basename(last));
    return mount_at(joined, mount);
}

static bool detach(const struct mount *mount, int flags)
{
    if (umount2(mount->mountpoint, flags) == 0)
        return true;
    if (errno != EPERM) {
        cli_fail("cannot unmount %s: %s", mount->mountpoint,
                 errno == EBUSY ? "it is busy; 'fuser -vm' shows who is using it" : strerror(errno));
        return false;
    }
    const char *const command[] = {"fusermount3", flags & MNT_DETACH ? "-uz" : "-u", "--", mount->mountpoint, NULL};
    pid_t child;
    int status, result = posix_spawnp(&child, command[0], NULL, NULL, (char *const *)command, environ);
    if (result != 0)
        cli_fail("cannot run fusermount3: %s", strerror(result));
    return result == 0 && waitpid(child, &status, 0) == child && status == 0;
}

static bool ask(struct client *client, const char *command, bool *closed)
{
    json_object *reply = client_ask(client, request_new(command));
    bool answered = reply != NULL;
    *closed = json_flag(reply, "closed");
    json_object_put(reply);
    return answered;
}

static bool unmount_and_wait(struct client *client)
{
    bool closed;
    if (!ask(client, "expect close", &closed) || !detach(&client->mount, 0) || !ask(client, "wait for close", &closed))
        return false;
    if (!closed)
        fputs("adaptfs: the pool is still mounted elsewhere, so its drives stay open\n", stderr);
    return closed || ask(client, "sync", &closed);
}

static int run(const struct arguments *arguments)
{
    struct client client;
    struct error error;
    const char *namespace = cli_value(arguments, "namespace");
    if (namespace && !enter_mount_namespace(namespace))
        return cli_fail("cannot enter the mount namespace %s: %s", namespace, strerror(errno));
    if (!find_mount(arguments->operands[0], &client.mount))
        return fail_as_not_a_mount(arguments->operands[0], "no adaptfs pool is mounted here");
    /* These are for when waiting is not wanted, so the daemon is not asked. */
    int flags = (cli_value(arguments, "lazy") ? MNT_DETACH : 0) | (cli_value(arguments, "force") ? MNT_FORCE : 0);
    if (flags)
        return detach(&client.mount, flags) ? EXIT_SUCCESS : EXIT_FAILURE;
    client.channel = channel_connect(&client.mount, &error);
    if (client.channel == -ENOTCONN)
        return detach(&client.mount, 0) ? EXIT_SUCCESS : EXIT_FAILURE;
    if (client.channel < 0)
        return cli_fail("%s", error.text);
    bool done = unmount_and_wait(&client);
    client_close(&client);
    return done ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct command umount_command = {
    .name = "umount",
    .operands = "MOUNTPOINT",
    .summary = "Unmount a pool, and wait until its drives are closed",
    .run = run,
};

/* The kernel does not wait for a FUSE daemon. With this helper umount(8) does, and so does systemd at shutdown. */
const struct command umount_helper_command = {
    .name = "umount.fuse.adaptfs",
    .operands = "MOUNTPOINT",
    .summary = "Unmount a pool for umount(8), and wait until its drives are closed",
    .options =
        (const struct cli_option[]){
            {"lazy", 'l', NULL, "detach it now; the drives are closed when its last user is gone"},
            {"force", 'f', NULL, "fail the requests under way, and do not wait for the daemon"},
            {"namespace", 'N', "FILE", "unmount it in this mount namespace"},
            {"no-mtab", 'n', NULL, "ignored"},
            {"read-only", 'r', NULL, "ignored"},
            {"verbose", 'v', NULL, "ignored"},
            {"type", 't', "TYPE", "ignored"},
            {0},
        },
    .run = run,
};
