#include "tools/pool/directory.h"

#include "raid/drive/prepare.h"
#include "tools/control/channel.h"

#include <fcntl.h>
#include <unistd.h>
#include <uuid/uuid.h>

/* A daemon that was killed has no socket, but keeps its locks until its last I/O has ended. */
enum {
    WAIT_FOR_DAEMON_S = 300,
    WAIT_FOR_NOBODY_S = 3,
    PAUSE_US = 50000,
    PEEK_TIMEOUT_MS = 5000,
    CONTAINER_PERCENT = 90
};

struct uuid_text format_uuid(const uint8_t uuid[UUID_BYTES])
{
    struct uuid_text text;
    uuid_unparse_lower(uuid, text.text);
    return text;
}

static int refuse_as_mounted(const struct mount *mount, struct error *error)
{
    return FAIL(error, EALREADY, "the pool is in use: it is already mounted on %s", mount->mountpoint);
}

int open_pool_directory(const char *path, struct error *error)
{
    struct mount mount;
    ino_t ino;
    if (mount_holding(path, &mount, &ino) && ino == ROOT_INO)
        return refuse_as_mounted(&mount, error);
    int directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory < 0 && errno == ENOTDIR)
        return FAIL(error, ENOTDIR, "not a directory; a pool is a directory with an entry for each drive");
    return directory >= 0 ? directory : FAIL(error, EIO, "cannot open the pool directory: %s", strerror(errno));
}

static bool read_pool_uuid(int pool_directory, struct uuid_text *uuid)
{
    struct error ignored; /* the attempt has said what is wrong */
    struct fs_status *status = mem_alloc(sizeof *status);
    bool found = status && fs_status_offline(pool_directory, PEEK_TIMEOUT_MS, status, &ignored) == 0;
    if (found)
        *uuid = format_uuid(status->pool_uuid);
    free(status);
    return found;
}

int once_drives_are_free(int pool_directory, int (*attempt)(void *state, struct error *error), void *state,
                         struct error *error)
{
    int result = attempt(state, error);
    struct uuid_text uuid;
    if (result != -EBUSY || !read_pool_uuid(pool_directory, &uuid))
        return result;
    for (uint64_t start_ns = monotonic_ns(), seen_ns = start_ns; result == -EBUSY; result = attempt(state, error)) {
        struct mount mount;
        dev_t device;
        if (daemon_of_pool(uuid.text, &device)) {
            if (mount_with_device(device, &mount))
                return refuse_as_mounted(&mount, error);
            seen_ns = monotonic_ns();
        }
        if (monotonic_ns() - seen_ns > WAIT_FOR_NOBODY_S * NS_PER_S ||
            monotonic_ns() - start_ns > WAIT_FOR_DAEMON_S * NS_PER_S)
            break;
        usleep(PAUSE_US);
    }
    return result;
}

uint64_t default_container_bytes(uint64_t free_bytes, unsigned sharers)
{
    return MIN(free_bytes / 100 * CONTAINER_PERCENT / sharers, MAX_DRIVE_BYTES) >> 20 << 20;
}

int make_container(int pool_directory, const char *name, uint64_t size_bytes, bool *made, struct error *error)
{
    uint64_t filesystem, free_bytes;
    *made = false;
    if (!drive_needs_container(pool_directory, name, &filesystem, &free_bytes))
        return size_bytes ? drive_check_container_size(pool_directory, name, size_bytes, error) : 0;
    size_bytes = size_bytes ? size_bytes : default_container_bytes(free_bytes, 1);
    if (size_bytes < MIN_DRIVE_BYTES || size_bytes > free_bytes)
        return FAIL(error, ENOSPC, "%s has no room for a container of %llu MiB: %llu MiB are free", name,
                    (unsigned long long)MAX(size_bytes, MIN_DRIVE_BYTES) >> 20, (unsigned long long)free_bytes >> 20);
    int result = drive_make_container(pool_directory, name, size_bytes, error);
    *made = result == 0;
    return result;
}
