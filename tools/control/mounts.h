/* Finding adaptfs mounts in the mount table. Only mount_is_dead sends a request to one. No state. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

struct mount {
    dev_t device;
    uid_t owner;
    bool nosymfollow;
    char mountpoint[PATH_MAX], pool[PATH_MAX];
};

bool mount_with_device(dev_t device, struct mount *mount);
/* Wants a path with no links in it. */
bool mount_at(const char *mountpoint, struct mount *mount);

/* The mount that `path` is in, and its inode number there. Sets errno to 0 if the path is on another filesystem. */
bool mount_holding(const char *path, struct mount *mount, ino_t *ino);

/* The mount of the pool whose directory of drives is `path`. */
bool mount_of_pool(const char *path, struct mount *mount);

bool mount_is_dead(const struct mount *mount);

/* Moves a process that has no threads yet to the mount namespace at `path`. Sets errno if it cannot. */
bool enter_mount_namespace(const char *path);
