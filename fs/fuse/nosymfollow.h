/*
 * Mounting with nosymfollow, which libfuse 3.14 does not know. The flag has to be given to mount(2) itself: one that is
 * added afterwards does not reach the copies of the mount in other namespaces.
 *
 * No state. The caller owns the descriptor.
 */
#pragma once

#include "raid/util/error.h"

/* `options` are libfuse's. Returns a descriptor of /dev/fuse that is connected to the new mount. */
int nosymfollow_mount(const char *source, const char *mountpoint, const char *options, struct error *error);
/* Unmounts, if that has not happened yet. */
void nosymfollow_unmount(const char *mountpoint, int device);
