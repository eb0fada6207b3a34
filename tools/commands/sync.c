#include "tools/cli/command.h"
#include "tools/control/client.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

static int run(const struct arguments *arguments)
{
    /* Pages that were written through a mapping are still with the kernel. */
    const char *path = arguments->operands[0];
    struct mount mount;
    ino_t ino;
    int top = mount_holding(path, &mount, &ino) ? open(mount.mountpoint, O_RDONLY | O_CLOEXEC) : -1;
    int cause = top >= 0 && syncfs(top) != 0 ? errno : 0;
    if (top >= 0)
        (void)close(top);
    int status = tell_mount(path, request_new("sync"));
    return cause && !status ? cli_fail("%s: a mapped file could not be written back: %s", path, strerror(cause))
                            : status;
}

const struct command sync_command = {
    .name = "sync",
    .operands = "MOUNTPOINT",
    .summary = "Make all changes durable, and finish the splits and merges that are due",
    .run = run,
};
