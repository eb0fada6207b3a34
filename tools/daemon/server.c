#include "tools/daemon/server.h"

#include "raid/util/list.h"
#include "tools/control/channel.h"
#include "tools/daemon/requests.h"
#include "tools/pool/directory.h"

#include <sys/socket.h>
#include <unistd.h>

enum { MOST_REQUEST_BYTES = 1 << 16, MOST_CONNECTIONS = 64, PATIENCE_S = 5 };

struct server {
    struct mounted mounted;
    int listener;
    struct thread *acceptor;
    struct mutex lock;
    struct condition changed;
    struct list connections;
    unsigned connection_count, users;
    bool closing, closed;
    int close_result;
};

struct connection {
    struct list link;
    struct server *server;
    int channel;
    bool awaits_close;
};

static json_object *error_reply(const char *text)
{
    json_object *reply = json_object_new_object();
    json_set(reply, "error", json_name(text));
    return reply;
}

static json_object *answer_with_fs(struct server *server, const json_object *request)
{
    mutex_lock(&server->lock);
    bool open = !server->closing;
    server->users += open;
    mutex_unlock(&server->lock);
    if (!open)
        return error_reply("the pool is being unmounted");
    struct error error;
    json_object *reply = json_object_new_object();
    if (answer_request(&server->mounted, request, &reply, &error) != 0) {
        json_object_put(reply);
        reply = error_reply(error.text);
    }
    mutex_lock(&server->lock);
    server->users--;
    condition_wake_all(&server->changed);
    mutex_unlock(&server->lock);
    return reply;
}

/* If the filesystem is mounted in another place or namespace too, the daemon goes on, and the reply says so. */
static json_object *wait_for_close(struct server *server)
{
    mutex_lock(&server->lock);
    uint64_t deadline_ns = monotonic_ns() + PATIENCE_S * NS_PER_S;
    while (!server->closed && (server->closing || monotonic_ns() < deadline_ns))
        condition_wait(&server->changed, &server->lock, server->closing ? FOREVER : deadline_ns);
    bool closed = server->closed;
    mutex_unlock(&server->lock);
    if (closed && server->close_result != 0)
        return error_reply("it is unmounted, but the last changes could not be written; what was synced is safe");
    json_object *reply = json_object_new_object();
    json_set_flag(reply, "closed", closed);
    return reply;
}

static json_object *answer(struct connection *connection, const json_object *request)
{
    const char *command = json_text(request, "command");
    if (!strcmp(command, "wait for close"))
        return wait_for_close(connection->server);
    if (strcmp(command, "expect close") != 0)
        return answer_with_fs(connection->server, request);
    mutex_lock(&connection->server->lock);
    connection->awaits_close = true;
    mutex_unlock(&connection->server->lock);
    return json_object_new_object();
}

static void *converse(void *argument)
{
    struct connection *connection = argument;
    struct server *server = connection->server;
    for (json_object *request; (request = channel_receive(connection->channel, MOST_REQUEST_BYTES));) {
        (void)channel_send(connection->channel, answer(connection, request)); /* then the next receive fails too */
        json_object_put(request);
    }
    mutex_lock(&server->lock);
    list_remove(&connection->link);
    (void)close(connection->channel);
    free(connection);
    server->connection_count--;
    condition_wake_all(&server->changed);
    mutex_unlock(&server->lock);
    return NULL;
}

static void admit(struct server *server, int channel)
{
    struct connection *connection = peer_is_root_or(channel, geteuid()) ? mem_alloc(sizeof *connection) : NULL;
    pthread_t thread;
    mutex_lock(&server->lock);
    if (connection)
        *connection = (struct connection){.server = server, .channel = channel};
    if (connection && server->connection_count < MOST_CONNECTIONS &&
        pthread_create(&thread, NULL, converse, connection) == 0) {
        (void)pthread_detach(thread);
        list_append(&server->connections, &connection->link);
        server->connection_count++;
    } else {
        (void)close(channel);
        free(connection);
    }
    mutex_unlock(&server->lock);
}

static void accept_all(void *argument)
{
    struct server *server = argument;
    for (int channel; (channel = accept4(server->listener, NULL, NULL, SOCK_CLOEXEC)) >= 0 || errno != EINVAL;) {
        if (channel >= 0)
            admit(server, channel);
        else
            usleep(10000); /* out of descriptors, for now */
    }
}

int server_start(struct fs *fs, int pool_directory, const struct mount *mount, struct server **started,
                 struct error *error)
{
    struct server *server = mem_alloc(sizeof *server);
    if (!server)
        return FAIL(error, ENOMEM, "out of memory");
    struct fs_status status;
    fs_status(fs, &status);
    server->mounted = (struct mounted){fs, pool_directory, mount};
    list_init(&server->connections);
    server->listener = channel_listen(format_uuid(status.pool_uuid).text, mount->device, error);
    if (server->listener >= 0 && (server->acceptor = thread_start("control", accept_all, server))) {
        *started = server;
        return 0;
    }
    int result = server->listener < 0 ? server->listener : FAIL(error, EAGAIN, "cannot start a thread");
    free(server);
    return result;
}

void server_let_go(struct server *server)
{
    if (!server)
        return;
    /* The next mount may get this one's device number, and its commands must pass this socket by. The name stays. */
    (void)shutdown(server->listener, SHUT_RDWR);
    fs_interrupt(server->mounted.fs);
    mutex_lock(&server->lock);
    server->closing = true;
    while (server->users > 0)
        condition_wait(&server->changed, &server->lock, FOREVER);
    mutex_unlock(&server->lock);
}

static void hang_up(struct server *server, bool on_all)
{
    list_for_each (link, &server->connections) {
        const struct connection *connection = CONTAINER_OF(link, struct connection, link);
        if (on_all || !connection->awaits_close)
            (void)shutdown(connection->channel, on_all ? SHUT_RDWR : SHUT_RD);
    }
}

void server_stop(struct server *server, int close_result)
{
    if (!server)
        return;
    (void)shutdown(server->listener, SHUT_RDWR); /* makes accept fail with EINVAL */
    thread_join(server->acceptor);
    (void)close(server->listener);
    mutex_lock(&server->lock);
    server->closed = true;
    server->close_result = close_result;
    condition_wake_all(&server->changed);
    uint64_t deadline_ns = monotonic_ns() + PATIENCE_S * NS_PER_S;
    while (server->connection_count > 0) {
        bool is_late = monotonic_ns() >= deadline_ns;
        hang_up(server, is_late);
        condition_wait(&server->changed, &server->lock, is_late ? FOREVER : deadline_ns);
    }
    mutex_unlock(&server->lock);
    free(server);
}
