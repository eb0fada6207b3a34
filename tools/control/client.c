#include "tools/control/client.h"

#include "raid/util/os.h"
#include "tools/cli/command.h"
#include "tools/cli/units.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST_REPLY_BYTES = 1 << 30, PROGRESS_EVERY_MS = 500 };

static bool connect_to_daemon(struct client *client)
{
    struct error error;
    client->channel = channel_connect(&client->mount, &error);
    if (client->channel < 0)
        cli_fail("%s", error.text);
    return client->channel >= 0;
}

int fail_as_not_a_mount(const char *path, const char *otherwise)
{
    struct mount mount;
    if (mount_of_pool(path, &mount))
        return cli_fail("%s: this is the pool's directory of drives; name its mountpoint, %s", path, mount.mountpoint);
    return cli_fail("%s: %s", path, otherwise);
}

bool client_open(const char *path, struct client *client)
{
    if (mount_holding(path, &client->mount, &client->ino))
        return connect_to_daemon(client);
    fail_as_not_a_mount(path, errno ? strerror(errno) : "not in a mounted adaptfs pool");
    return false;
}

void client_close(struct client *client)
{
    (void)close(client->channel);
}

json_object *request_new(const char *command)
{
    json_object *request = json_object_new_object();
    json_set_text(request, "command", command);
    return request;
}

static json_object *take_reply(struct client *client)
{
    json_object *reply = channel_receive(client->channel, MOST_REPLY_BYTES);
    if (reply && !json_at(reply, "error"))
        return reply;
    cli_fail("%s: %s", client->mount.mountpoint,
             reply ? json_text(reply, "error") : "the daemon stopped before it answered");
    json_object_put(reply);
    return NULL;
}

json_object *client_ask(struct client *client, json_object *request)
{
    (void)channel_send(client->channel, request); /* then no reply comes either */
    return take_reply(client);
}

struct progress {
    char job[32];
    uint64_t start_ns, start_bytes;
};

static void print_progress(struct progress *progress, const json_object *job)
{
    uint64_t done = json_count(job, "done"), total = MAX(json_count(job, "total"), 1), now_ns = monotonic_ns();
    if (strcmp(progress->job, json_text(job, "name")) != 0 || done < progress->start_bytes) {
        *progress = (struct progress){.start_ns = now_ns, .start_bytes = done};
        snprintf(progress->job, sizeof progress->job, "%s", json_text(job, "name"));
    }
    fprintf(stderr, "\r\033[K%s: %s of %s (%u%%)", progress->job, format_size(done).text, format_size(total).text,
            (unsigned)(100 * done / total));
    if (done > progress->start_bytes) {
        double seconds_per_byte =
            (double)(now_ns - progress->start_ns) / NS_PER_S / (double)(done - progress->start_bytes);
        unsigned left_s = (unsigned)(seconds_per_byte * (double)(total - done));
        fprintf(stderr, ", ETA %u:%02u:%02u", left_s / 3600, left_s / 60 % 60, left_s % 60);
    }
}

static void show_progress_until_reply(const struct client *client)
{
    struct error ignored; /* the request itself goes on */
    struct progress progress = {0};
    int watching = -1;
    while (poll(&(struct pollfd){client->channel, POLLIN, 0}, 1, PROGRESS_EVERY_MS) == 0) {
        if (watching < 0 && (watching = channel_connect(&client->mount, &ignored)) < 0)
            return;
        json_object *status =
            channel_send(watching, request_new("status")) ? channel_receive(watching, MOST_REPLY_BYTES) : NULL;
        if (json_length(json_at(status, "jobs")) > 0)
            print_progress(&progress, json_object_array_get_idx(json_at(status, "jobs"), 0));
        json_object_put(status);
    }
    if (*progress.job)
        fputs("\r\033[K", stderr);
    if (watching >= 0)
        (void)close(watching);
}

json_object *ask_mount(const char *path, json_object *request)
{
    struct client client;
    if (!client_open(path, &client)) {
        json_object_put(request);
        return NULL;
    }
    if (channel_send(client.channel, request) && isatty(STDERR_FILENO))
        show_progress_until_reply(&client);
    json_object *reply = take_reply(&client);
    client_close(&client);
    return reply;
}

int tell_mount(const char *path, json_object *request)
{
    json_object *reply = ask_mount(path, request);
    int status = reply ? EXIT_SUCCESS : EXIT_FAILURE;
    json_object_put(reply);
    return status;
}
