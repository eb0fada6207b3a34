#include "tools/control/mounts.h"

#include <errno.h>
#include <fcntl.h>
#include <libmount/libmount.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

struct wanted {
    dev_t device;
    const char *mountpoint, *pool;
};

static bool describe(struct libmnt_fs *entry, struct mount *mount)
{
    const char *type = mnt_fs_get_fstype(entry), *source = mnt_fs_get_source(entry);
    char *owner;
    if (!type || strcmp(type, "fuse.adaptfs") != 0 || !source || mnt_fs_get_option(entry, "user_id", &owner, NULL) != 0)
        return false;
    mount->device = mnt_fs_get_devno(entry);
    mount->owner = (uid_t)strtoul(owner, NULL, 10);
    mount->nosymfollow = mnt_fs_get_option(entry, "nosymfollow", NULL, NULL) == 0;
    snprintf(mount->mountpoint, sizeof mount->mountpoint, "%s", mnt_fs_get_target(entry));
    snprintf(mount->pool, sizeof mount->pool, "%s", source);
    return true;
}

static bool find(struct wanted wanted, struct mount *mount)
{
    struct libmnt_table *table = mnt_new_table_from_file("/proc/self/mountinfo");
    /* Of mounts on one directory the last is on top. Of those of one device the first is the original. */
    struct libmnt_iter *iterator = mnt_new_iter(wanted.mountpoint ? MNT_ITER_BACKWARD : MNT_ITER_FORWARD);
    bool found = false;
    for (struct libmnt_fs *entry; !found && table && iterator && mnt_table_next_fs(table, iterator, &entry) == 0;) {
        if (wanted.mountpoint && strcmp(mnt_fs_get_target(entry), wanted.mountpoint) == 0) {
            found = describe(entry, mount);
            break;
        }
        found = !wanted.mountpoint && describe(entry, mount) &&
                (wanted.pool ? !strcmp(mount->pool, wanted.pool) : mount->device == wanted.device);
    }
    mnt_free_iter(iterator);
    mnt_unref_table(table);
    return found;
}

bool mount_with_device(dev_t device, struct mount *mount)
{
    return find((struct wanted){.device = device}, mount);
}

bool mount_at(const char *mountpoint, struct mount *mount)
{
    return find((struct wanted){.mountpoint = mountpoint}, mount);
}

bool mount_of_pool(const char *path, struct mount *mount)
{
    char resolved[PATH_MAX];
    return realpath(path, resolved) && find((struct wanted){.pool = resolved}, mount);
}

bool mount_is_dead(const struct mount *mount)
{
    struct statvfs room; /* the kernel may answer stat from its cache, but never this */
    return statvfs(mount->mountpoint, &room) != 0 && errno == ENOTCONN;
}

bool mount_holding(const char *path, struct mount *mount, ino_t *ino)
{
    /* Not even root may look into another user's mount, but its mountpoint is in the table. */
    char resolved[PATH_MAX];
    struct statx status;
    if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, STATX_INO, &status) != 0) {
        int cause = errno;
        *ino = 1;
        bool found = realpath(path, resolved) ? mount_at(resolved, mount) : mount_at(path, mount);
        errno = cause;
        return found;
    }
    *ino = status.stx_ino;
    bool found = mount_with_device(makedev(status.stx_dev_major, status.stx_dev_minor), mount);
    errno = 0;
    return found;
}

bool enter_mount_namespace(const char *path)
{
    int file = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (file < 0)
        return false;
    int cause = setns(file, CLONE_NEWNS) == 0 ? 0 : errno;
    (void)close(file);
    errno = cause;
    return cause == 0;
}
