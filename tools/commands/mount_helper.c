/* What mount(8) runs for 'mount -t adaptfs' and for a line in fstab. It exits with mount(8)'s codes. */
#include "raid/drive/drive.h"
#include "raid/util/os.h"
#include "raid/util/text.h"
#include "tools/cli/command.h"
#include "tools/control/mounts.h"
#include "tools/daemon/daemon.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { BAD_INVOCATION = 1, MOUNT_FAILURE = 32, BOOT_LASTS_S = 60, PAUSE_US = 100000 };

static int add_options(const char *list, bool sloppy, struct mount_options *options, struct error *error)
{
    char *copy = strdup(list), *rest = copy;
    int result = copy ? 0 : FAIL(error, ENOMEM, "out of memory");
    for (const char *option; result == 0 && (option = mount_options_next(&rest));) {
        if (!strcmp(option, "remount"))
            result = FAIL(error, EINVAL, "a mounted pool's options cannot be changed; unmount it and mount it again");
        else if ((result = mount_options_parse(option, options, error)) == -ENOTSUP && sloppy)
            result = 0;
    }
    free(copy);
    return result;
}

static bool has_dangling_link(const char *pool)
{
    struct drive_entries entries = {0};
    struct error ignored; /* the mount will say it */
    int directory = open(pool, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory < 0)
        return false;
    bool listed = drive_list(directory, &entries, &ignored) == 0, dangles = false;
    for (size_t i = 0; listed && i < entries.count; i++)
        dangles |= faccessat(directory, entries.items[i].name, F_OK, 0) != 0 && errno == ENOENT;
    ARRAY_FREE(&entries);
    (void)close(directory);
    return dangles;
}

/* The init system cannot know which devices a directory stands for, and so does not wait for them to appear. */
static void wait_for_drives_at_boot(const char *pool)
{
    struct timespec up;
    while (clock_gettime(CLOCK_BOOTTIME, &up) == 0 && up.tv_sec < BOOT_LASTS_S && has_dangling_link(pool))
        usleep(PAUSE_US);
}

static int run(const struct arguments *arguments)
{
    const char *pool = arguments->operands[0], *mountpoint = arguments->operands[1];
    struct mount_options options = {.fs = fs_default_options()};
    struct error error;
    const char *namespace = cli_value(arguments, "namespace");
    if (namespace && !enter_mount_namespace(namespace)) {
        cli_fail("cannot enter the mount namespace %s: %s", namespace, strerror(errno));
        return MOUNT_FAILURE;
    }
    /* What 'defaults' means for any other filesystem. They come first, so that nodev and nosuid win. */
    int result = geteuid() == 0 ? mount_options_parse("allow_other,dev,suid", &options, &error) : 0;
    for (int i = 0; result == 0 && i < arguments->given_count; i++)
        if (!strcmp(arguments->given[i].name, "options"))
            result = add_options(arguments->given[i].value, cli_value(arguments, "sloppy"), &options, &error);
    if (result != 0)
        return cli_usage(arguments, "%s", error.text);
    if (cli_value(arguments, "fake"))
        return EXIT_SUCCESS;
    wait_for_drives_at_boot(pool);
    if (daemon_run(pool, mountpoint, &options, false) != EXIT_SUCCESS)
        return MOUNT_FAILURE;
    /* The daemon returns here too, much later, and prints to nowhere. */
    if (cli_value(arguments, "verbose"))
        printf("adaptfs: %s mounted on %s\n", printable(pool).text, printable(mountpoint).text);
    return EXIT_SUCCESS;
}

const struct command mount_helper_command = {
    .name = "mount.adaptfs",
    .operands = "POOL MOUNTPOINT",
    .summary = "Mount a pool for mount(8)",
    .details =
        "Takes the mount options of 'adaptfs mount'. Run by root, it adds allow_other, dev and suid. In the first\n"
        "minute after boot, it waits for drives whose links lead nowhere yet.",
    .options =
        (const struct cli_option[]){
            {"options", 'o', "OPTIONS", "mount options, separated by commas"},
            {"sloppy", 's', NULL, "pass over unknown mount options"},
            {"fake", 'f', NULL, "mount nothing"},
            {"verbose", 'v', NULL, "say what was mounted"},
            {"namespace", 'N', "FILE", "find the pool and mount it in this mount namespace"},
            {"no-mtab", 'n', NULL, "ignored"},
            {"type", 't', "TYPE", "ignored"},
            {0},
        },
    .usage_status = BAD_INVOCATION,
    .run = run,
};
