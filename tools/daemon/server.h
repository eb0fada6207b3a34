/* The daemon's side of the channel: a thread for each command that is connected. For the daemon's main thread. */
#pragma once

#include "fs/admin.h"
#include "tools/control/mounts.h"

struct server;

/* Borrows all that it is given. */
int server_start(struct fs *fs, int pool_directory, const struct mount *mount, struct server **server,
                 struct error *error);
/* Returns once no request is using the filesystem, and none will. These two pass over NULL. */
void server_let_go(struct server *server);
/* Tells those who wait for the unmount how closing the filesystem went, and frees the server. */
void server_stop(struct server *server, int close_result);
