/* Making, mounting and serving the session. */
#include "fs/fuse/session.h"

#include "fs/fuse/loop.h"
#include "fs/fuse/nosymfollow.h"
#include "fs/fuse/operations.h"
#include "raid/util/os.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum { MAX_BACKGROUND = 64 };

struct session {
    struct served served;
    bool mounted;
    char own_mountpoint[PATH_MAX]; /* empty unless it was mounted without libfuse */
};

static void on_init(void *served, struct fuse_conn_info *connection)
{
    (void)served;
    /*
     * No writeback cache: a write would cost a round trip all the same, and ENOSPC would come only at close.
     * No FUSE_CAP_ASYNC_DIO: the kernel would drop its cached pages when it sends such a write, and not again when the
     * write is done, so a read in between could keep the old data cached for good.
     */
    connection->want = connection->capable & (FUSE_CAP_ASYNC_READ | FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_DONT_MASK |
                                              FUSE_CAP_READDIRPLUS | FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_POSIX_ACL |
                                              FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_EXPLICIT_INVAL_DATA);
    connection->max_write = MAX_IO_BYTES;
    connection->max_background = connection->congestion_threshold = MAX_BACKGROUND;
    connection->time_gran = 1;
}

static _Thread_local char last_complaint[256];

static void note_complaint(enum fuse_log_level level, const char *format, va_list values)
    __attribute__((format(printf, 2, 0)));
static void note_complaint(enum fuse_log_level level, const char *format, va_list values)
{
    vsnprintf(last_complaint, sizeof last_complaint, format, values);
    if (level == FUSE_LOG_DEBUG)
        fputs(last_complaint, stderr);
    last_complaint[strcspn(last_complaint, "\n")] = '\0';
}

static int make_arguments(struct fuse_args *arguments, const char *source, const char *options)
{
    char *all = NULL, name[PATH_MAX + sizeof "fsname="];
    snprintf(name, sizeof name, "fsname=%s", source);
    int result = fuse_opt_add_opt(&all, "subtype=adaptfs,default_permissions") ||
                 fuse_opt_add_opt_escaped(&all, name) || (*options && fuse_opt_add_opt(&all, options)) ||
                 fuse_opt_add_arg(arguments, "adaptfs") || fuse_opt_add_arg(arguments, "-o") ||
                 fuse_opt_add_arg(arguments, all);
    free(all);
    return result;
}

static struct fuse_session *new_fuse_session(const char *source, const char *options, struct served *served)
{
    struct fuse_lowlevel_ops operations = {.init = on_init};
    add_name_operations(&operations);
    add_file_operations(&operations);
    add_read_operations(&operations);
    struct fuse_args arguments = FUSE_ARGS_INIT(0, NULL);
    struct fuse_session *fuse = NULL;
    fuse_set_log_func(note_complaint);
    snprintf(last_complaint, sizeof last_complaint, "out of memory");
    if (make_arguments(&arguments, source, options) == 0)
        fuse = fuse_session_new(&arguments, &operations, sizeof operations, served);
    fuse_opt_free_args(&arguments);
    return fuse;
}

bool session_takes_option(const char *option)
{
    struct fuse_session *fuse = new_fuse_session("adaptfs", option, NULL);
    if (fuse)
        fuse_session_destroy(fuse);
    return fuse != NULL;
}

int session_new(const char *source, const char *options, struct session **made, struct error *error)
{
    int device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    if (device < 0)
        return FAIL(error, ENODEV, "cannot open /dev/fuse: %s; %s", strerror(errno),
                    errno == EACCES ? "mount as root, or let this user read and write it"
                                    : "load the fuse module, and in a container pass the device in");
    (void)close(device);
    struct session *session = mem_alloc(sizeof *session);
    if (!session)
        return FAIL(error, ENOMEM, "out of memory");
    if (!(session->served.fuse = new_fuse_session(source, options, &session->served))) {
        free(session);
        return FAIL(error, EINVAL, "%s", last_complaint);
    }
    if ((session->served.stop_event = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) < 0) {
        int cause = errno;
        fuse_session_destroy(session->served.fuse);
        free(session);
        return FAIL(error, cause, "cannot make an event: %s", strerror(cause));
    }
    *made = session;
    return 0;
}

int session_mount(struct session *session, struct fs *fs, const char *mountpoint, struct error *error)
{
    session->served.fs = fs;
    snprintf(last_complaint, sizeof last_complaint, "fusermount3 refused");
    session->mounted = fuse_session_mount(session->served.fuse, mountpoint) == 0;
    return session->mounted ? 0 : FAIL(error, EIO, "cannot mount on %s: %s", mountpoint, last_complaint);
}

int session_mount_nosymfollow(struct session *session, struct fs *fs, const char *source, const char *options,
                              const char *mountpoint, struct error *error)
{
    int device = nosymfollow_mount(source, mountpoint, options, error);
    if (device < 0)
        return device;
    char mounted_device[32]; /* libfuse takes over a descriptor that is named like this */
    snprintf(mounted_device, sizeof mounted_device, "/dev/fd/%d", device);
    int result = session_mount(session, fs, mounted_device, error);
    if (result == 0) {
        snprintf(session->own_mountpoint, sizeof session->own_mountpoint, "%s", mountpoint);
    } else {
        nosymfollow_unmount(mountpoint, device);
        (void)close(device);
    }
    return result;
}

int session_serve(struct session *session)
{
    return serve_requests(&session->served);
}

void session_collect_pages(struct session *session)
{
    const struct served *served = &session->served;
    for (uint64_t ino = 0; (ino = fs_next_referenced(served->fs, ino)) != 0;)
        (void)fuse_lowlevel_notify_inval_inode(served->fuse, ino, 0, 0); /* fails if the kernel has let go of it */
}

void session_stop(struct session *session)
{
    session->served.stopping = true;
    (void)eventfd_write(session->served.stop_event, 1); /* fails only when its count is full */
}

void session_free(struct session *session)
{
    if (!session)
        return;
    if (*session->own_mountpoint)
        nosymfollow_unmount(session->own_mountpoint, fuse_session_fd(session->served.fuse));
    else if (session->mounted)
        fuse_session_unmount(session->served.fuse);
    fuse_session_destroy(session->served.fuse);
    (void)close(session->served.stop_event);
    free(session);
}
