/*
 * The channel between a command and the daemon: JSON objects over an abstract Unix socket, which keeps working when
 * every FUSE thread is waiting for a drive.
 *
 * The socket's name is adaptfs/POOL-UUID/DEVICE/RANDOM. Anyone could take such a name, so each side checks who the
 * other is: only root and the user who mounted are believed. A channel is a descriptor, and belongs to one thread.
 */
#pragma once

#include "raid/util/error.h"
#include "tools/cli/json.h"
#include "tools/control/mounts.h"

/* These two return a descriptor. */
int channel_listen(const char *pool_uuid, dev_t device, struct error *error);
int channel_connect(const struct mount *mount, struct error *error);

/* Whether some daemon has this pool open; if so, the device number of its mount. */
bool daemon_of_pool(const char *pool_uuid, dev_t *device);
bool peer_is_root_or(int channel, uid_t user);

/* Frees the message. */
bool channel_send(int channel, json_object *message);
/* NULL at the end of the channel, or for what is not a JSON object of at most `most_bytes`. */
json_object *channel_receive(int channel, size_t most_bytes);
