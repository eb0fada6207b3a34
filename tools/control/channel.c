#include "tools/control/channel.h"

#include "raid/util/os.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define PREFIX "adaptfs/"
enum { UUID_TEXT_BYTES = 36 };

struct address {
    struct sockaddr_un name;
    socklen_t length;
};

static struct address address_of(const char *name)
{
    struct address address = {.name.sun_family = AF_UNIX};
    snprintf(address.name.sun_path + 1, sizeof address.name.sun_path - 1, "%s", name);
    address.length = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + strlen(address.name.sun_path + 1));
    return address;
}

int channel_listen(const char *pool_uuid, dev_t device, struct error *error)
{
    char name[100];
    snprintf(name, sizeof name, PREFIX "%s/%llu/%llx", pool_uuid, (unsigned long long)device,
             (unsigned long long)random_id());
    struct address address = address_of(name);
    int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (listener >= 0 && bind(listener, (struct sockaddr *)&address.name, address.length) == 0 &&
        listen(listener, SOMAXCONN) == 0)
        return listener;
    int result = FAIL(error, EIO, "cannot make the control socket: %s", strerror(errno));
    if (listener >= 0)
        (void)close(listener);
    return result;
}

bool peer_is_root_or(int channel, uid_t user)
{
    struct ucred peer;
    socklen_t length = sizeof peer;
    return getsockopt(channel, SOL_SOCKET, SO_PEERCRED, &peer, &length) == 0 && (peer.uid == 0 || peer.uid == user);
}

/* Reads on to the next socket of ours. The name is in `line`. */
static const char *next_socket(FILE *sockets, char *line, int capacity, dev_t *device)
{
    while (sockets && fgets(line, capacity, sockets)) {
        char *name = strstr(line, " @" PREFIX);
        if (!name || strlen(name) < sizeof " @" PREFIX + UUID_TEXT_BYTES)
            continue;
        name[strcspn(name, "\n")] = '\0';
        *device = strtoull(name + sizeof " @" PREFIX + UUID_TEXT_BYTES, NULL, 10);
        return name + 2;
    }
    return NULL;
}

bool daemon_of_pool(const char *pool_uuid, dev_t *device)
{
    FILE *sockets = fopen("/proc/net/unix", "re");
    char line[512];
    const char *name;
    while ((name = next_socket(sockets, line, sizeof line, device)) &&
           strncmp(name + strlen(PREFIX), pool_uuid, UUID_TEXT_BYTES) != 0)
        continue;
    if (sockets)
        (void)fclose(sockets);
    return name != NULL;
}

static int connect_to(const char *name, uid_t owner)
{
    struct address address = address_of(name);
    int channel = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (channel < 0)
        return -1;
    struct timeval limit = {.tv_sec = 5}; /* for a listener that never accepts */
    if (setsockopt(channel, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0 &&
        connect(channel, (struct sockaddr *)&address.name, address.length) == 0 && peer_is_root_or(channel, owner))
        return channel;
    (void)close(channel);
    return -1;
}

static int try_all_sockets(const struct mount *mount)
{
    FILE *sockets = fopen("/proc/net/unix", "re");
    char line[512];
    dev_t device;
    int channel = -1;
    for (const char *name; channel < 0 && (name = next_socket(sockets, line, sizeof line, &device));)
        channel = device == mount->device ? connect_to(name, mount->owner) : -1;
    if (sockets)
        (void)fclose(sockets);
    return channel;
}

int channel_connect(const struct mount *mount, struct error *error)
{
    enum { TRIES = 50, PAUSE_US = 20000 };
    if (geteuid() != 0 && geteuid() != mount->owner)
        return FAIL(error, EPERM, "permission denied: only root and the user who mounted %s may manage it",
                    mount->mountpoint);
    /* The socket appears a moment after the mount. */
    for (int try = 0; try < TRIES; try++, usleep(PAUSE_US)) {
        int channel = try_all_sockets(mount);
        if (channel >= 0)
            return channel;
    }
    return FAIL(error, ENOTCONN, "the daemon of %s is not running; 'adaptfs umount' clears the mount",
                mount->mountpoint);
}

static bool send_all(int channel, const char *bytes, size_t length)
{
    while (length > 0) {
        ssize_t sent = send(channel, bytes, length, MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR)
            return false;
        bytes += MAX(sent, 0);
        length -= (size_t)MAX(sent, 0);
    }
    return true;
}

bool channel_send(int channel, json_object *message)
{
    size_t length;
    const char *text = message ? json_object_to_json_string_length(message, JSON_C_TO_STRING_PLAIN, &length) : NULL;
    bool sent = text && send_all(channel, text, length);
    json_object_put(message);
    return sent;
}

/* The two sides take turns, so nothing follows a message until it has been answered. */
json_object *channel_receive(int channel, size_t most_bytes)
{
    json_tokener *parser = json_tokener_new();
    json_object *message = NULL;
    for (size_t total = 0; parser && total <= most_bytes;) {
        char bytes[16384];
        ssize_t length = recv(channel, bytes, sizeof bytes, 0);
        if (length < 0 && errno == EINTR)
            continue;
        if (length <= 0)
            break;
        total += (size_t)length;
        message = json_tokener_parse_ex(parser, bytes, (int)length);
        if (json_tokener_get_error(parser) != json_tokener_continue)
            break;
    }
    if (parser)
        json_tokener_free(parser);
    if (json_object_is_type(message, json_type_object))
        return message;
    json_object_put(message);
    return NULL;
}
