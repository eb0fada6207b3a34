/*
 * A command's side of the channel. Each function prints its own errors, and then returns NULL or false.
 *
 * Requests are freed by the call that sends them; replies belong to the caller. For the main thread.
 */
#pragma once

#include "tools/control/channel.h"

struct client {
    struct mount mount;
    ino_t ino; /* of the path that it was opened by */
    int channel;
};

/* `path` is a mountpoint, or anything under one. */
bool client_open(const char *path, struct client *client);
void client_close(struct client *client);
/* Names the mountpoint if `path` is a mounted pool's directory of drives. Returns the exit status. */
int fail_as_not_a_mount(const char *path, const char *otherwise);

json_object *request_new(const char *command);
json_object *client_ask(struct client *client, json_object *request);

/* Opens, asks, and closes. On a terminal, it shows the progress of the pool's jobs while it waits. */
json_object *ask_mount(const char *path, json_object *request);
/* The same where the reply says nothing more than that it went well. Returns the exit status. */
int tell_mount(const char *path, json_object *request);
