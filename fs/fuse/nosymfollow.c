#include "fs/fuse/nosymfollow.h"

#include "raid/util/os.h"

#include <errno.h>
#include <fcntl.h>
#include <fuse_opt.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

struct mount_call {
    unsigned long flags;
    char *data;
    struct error *error;
};

static bool set_flag(const char *option, unsigned long *flags)
{
    static const struct {
        const char *on, *off;
        unsigned long flag;
    } known[] = {{"ro", "rw", MS_RDONLY},       {"nosuid", "suid", MS_NOSUID},     {"nodev", "dev", MS_NODEV},
                 {"noexec", "exec", MS_NOEXEC}, {"sync", "async", MS_SYNCHRONOUS}, {"noatime", "atime", MS_NOATIME},
                 {"dirsync", NULL, MS_DIRSYNC}};
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        bool is_on = !strcmp(option, known[i].on);
        if (is_on || (known[i].off && !strcmp(option, known[i].off))) {
            *flags = is_on ? *flags | known[i].flag : *flags & ~known[i].flag;
            return true;
        }
    }
    return false;
}

static int take_option(void *state, const char *option, int key, struct fuse_args *unused)
{
    (void)key, (void)unused;
    struct mount_call *call = state;
    if (set_flag(option, &call->flags) || !strcmp(option, "debug") || !strcmp(option, "default_permissions"))
        return 0;
    if (!strncmp(option, "allow_", strlen("allow_"))) /* for allow_root, libfuse turns the others away */
        return fuse_opt_add_opt(&call->data, "allow_other");
    if (strstr(option, "context="))
        return fuse_opt_add_opt(&call->data, option);
    (void)FAIL(call->error, EINVAL, "nosymfollow cannot be combined with %s", option);
    return -1;
}

static int prepare_call(struct mount_call *call, int device, const char *options)
{
    char own[128];
    snprintf(own, sizeof own, "fd=%d,rootmode=%o,user_id=%u,group_id=%u,default_permissions", device, S_IFDIR, getuid(),
             getgid());
    int failure = FAIL(call->error, EINVAL, "out of memory"); /* unless an option gives another cause */
    struct fuse_args arguments = FUSE_ARGS_INIT(0, NULL);
    bool failed = fuse_opt_add_opt(&call->data, own) || fuse_opt_add_arg(&arguments, "adaptfs") ||
                  fuse_opt_add_arg(&arguments, "-o") || fuse_opt_add_arg(&arguments, options) ||
                  fuse_opt_parse(&arguments, call, NULL, take_option);
    fuse_opt_free_args(&arguments);
    return failed ? failure : 0;
}

int nosymfollow_mount(const char *source, const char *mountpoint, const char *options, struct error *error)
{
    int device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    if (device < 0)
        return FAIL(error, ENODEV, "cannot open /dev/fuse: %s", strerror(errno));
    struct mount_call call = {MS_NOSYMFOLLOW | MS_NOSUID | MS_NODEV, NULL, error};
    int result = prepare_call(&call, device, options);
    if (result == 0 && mount(source, mountpoint, "fuse.adaptfs", call.flags, call.data) != 0)
        result = FAIL(error, EIO, "cannot mount on %s: %s", mountpoint,
                      errno == EPERM ? "only root may give nosymfollow" : strerror(errno));
    free(call.data);
    if (result != 0)
        (void)close(device);
    return result ? result : device;
}

void nosymfollow_unmount(const char *mountpoint, int device)
{
    /* Once the connection has ended, what is on that directory may be somebody else's. */
    struct pollfd connection = {.fd = device};
    if (poll(&connection, 1, 0) != 1 || !(connection.revents & POLLERR))
        (void)umount2(mountpoint, MNT_DETACH); /* fails if it has been detached already */
}
