#include "tools/daemon/daemon.h"

#include "fs/fuse/session.h"
#include "tools/cli/command.h"
#include "tools/daemon/notify.h"
#include "tools/daemon/server.h"
#include "tools/daemon/shield.h"
#include "tools/pool/directory.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

enum { KERNEL_READ_AHEAD_KIB = 1024 };

struct daemon {
    struct mount_options options;
    char pool[PATH_MAX], session_options[MAX_FUSE_OPTIONS_BYTES + sizeof "ro,"];
    struct mount mount;
    int pool_directory, ready_pipe;
    bool made_index_directory, stopping;
    struct fs *fs;
    struct session *session;
    struct server *server;
    struct mutex lock; /* keeps the session from being freed while it is being stopped */
    sigset_t stop_signals;
};

static const char *index_path(const struct daemon *daemon)
{
    return *daemon->options.index ? daemon->options.index : INDEX_DIRECTORY;
}

/* Where the default place cannot be written, as on read-only media, the filesystem makes a temporary index. */
static int open_index_directory(struct daemon *daemon, struct error *error)
{
    int *directory = &daemon->options.fs.index_directory;
    daemon->made_index_directory = mkdirat(daemon->pool_directory, index_path(daemon), 0700) == 0;
    *directory = openat(daemon->pool_directory, index_path(daemon), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (*directory < 0 && *daemon->options.index)
        return FAIL(error, EIO, "cannot open the index directory %s: %s", index_path(daemon), strerror(errno));
    return 0;
}

static int try_opening(void *state, struct error *error)
{
    struct daemon *daemon = state;
    int index = daemon->options.fs.index_directory;
    if (index >= 0 && flock(index, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
        return FAIL(error, EBUSY, "the index directory %s is in use by another mount", index_path(daemon));
    return fs_open(daemon->pool_directory, &daemon->options.fs, &daemon->fs, error);
}

static int open_pool(struct daemon *daemon, struct error *error)
{
    daemon->pool_directory = open_pool_directory(daemon->pool, error);
    int result = daemon->pool_directory < 0 ? daemon->pool_directory : open_index_directory(daemon, error);
    result = result ? result : once_drives_are_free(daemon->pool_directory, try_opening, daemon, error);
    if (result != 0 && daemon->made_index_directory)
        (void)unlinkat(daemon->pool_directory, index_path(daemon), AT_REMOVEDIR);
    return result;
}

static int make_session(struct daemon *daemon, bool read_only, struct error *error)
{
    snprintf(daemon->session_options, sizeof daemon->session_options, "%s%s%s", read_only ? "ro" : "rw",
             *daemon->options.fuse ? "," : "", daemon->options.fuse);
    session_free(daemon->session);
    daemon->session = NULL;
    return session_new(daemon->pool, daemon->session_options, &daemon->session, error);
}

static int mount_session(struct daemon *daemon, const char *mountpoint, struct error *error)
{
    int result = daemon->options.nosymfollow ? session_mount_nosymfollow(daemon->session, daemon->fs, daemon->pool,
                                                                         daemon->session_options, mountpoint, error)
                                             : session_mount(daemon->session, daemon->fs, mountpoint, error);
    if (result == 0 && !mount_at(mountpoint, &daemon->mount))
        return FAIL(error, EIO, "the mount is not in /proc/self/mountinfo");
    if (result == 0 && daemon->options.nosymfollow && !daemon->mount.nosymfollow)
        return FAIL(error, ENOTSUP, "nosymfollow needs Linux 5.10 or later");
    return result;
}

static int mount_pool(struct daemon *daemon, const char *mountpoint, struct error *error)
{
    /* The first session only shows that FUSE is there and takes the options, before any drive is touched. */
    int result = make_session(daemon, false, error);
    result = result ? result : open_pool(daemon, error);
    result = result ? result : make_session(daemon, !fs_is_writable(daemon->fs), error);
    result = result ? result : mount_session(daemon, mountpoint, error);
    return result ? result : server_start(daemon->fs, daemon->pool_directory, &daemon->mount, &daemon->server, error);
}

/* Only root may. For others the kernel reads 128 KiB at a time, and the filesystem's own read-ahead does the rest. */
static void raise_read_ahead(dev_t device)
{
    char path[64];
    snprintf(path, sizeof path, "/sys/class/bdi/%u:%u/read_ahead_kb", major(device), minor(device));
    int file = open(path, O_WRONLY | O_CLOEXEC);
    if (file < 0)
        return;
    (void)dprintf(file, "%d", KERNEL_READ_AHEAD_KIB);
    (void)close(file);
}

static void leave_the_terminal(int ready_pipe)
{
    int nothing = open("/dev/null", O_RDWR);
    for (int fd = STDIN_FILENO; nothing >= 0 && fd <= STDERR_FILENO; fd++)
        (void)dup2(nothing, fd);
    if (nothing > STDERR_FILENO)
        (void)close(nothing);
    if (write(ready_pipe, "", 1) != 1)
        log_event(LOG_NOTICE, "the mount command did not wait for the mount");
    (void)close(ready_pipe);
}

/* Pages that were written through a mapping are still with the kernel. This sends them in bulk, but does not wait. */
static void start_writeback(const struct mount *mount)
{
    struct mount now;
    int top = mount_at(mount->mountpoint, &now) && now.device == mount->device
                  ? open(mount->mountpoint, O_RDONLY | O_CLOEXEC)
                  : -1;
    if (top < 0)
        return;
    if (syncfs(top) != 0)
        log_event(LOG_ERR, "cannot write back mapped files: %s", strerror(errno));
    (void)close(top);
}

static void attend(void *argument)
{
    struct daemon *daemon = argument;
    struct statvfs room;
    (void)statvfs(daemon->mount.mountpoint, &room); /* returns once the kernel and the session have shaken hands */
    raise_read_ahead(daemon->mount.device);
    if (daemon->ready_pipe >= 0)
        leave_the_terminal(daemon->ready_pipe);
    int number;
    (void)sigwait(&daemon->stop_signals, &number);
    start_writeback(&daemon->mount);
    mutex_lock(&daemon->lock);
    if (!daemon->stopping) {
        session_collect_pages(daemon->session);
        session_stop(daemon->session);
    }
    mutex_unlock(&daemon->lock);
}

static int serve(struct daemon *daemon)
{
    struct thread *attendant = thread_start("signals", attend, daemon);
    int result = attendant ? session_serve(daemon->session) : -EAGAIN;
    mutex_lock(&daemon->lock);
    daemon->stopping = true;
    mutex_unlock(&daemon->lock);
    session_free(daemon->session);
    daemon->session = NULL;
    if (attendant && kill(getpid(), SIGTERM) == 0)
        thread_join(attendant);
    return result;
}

static int live(struct daemon *daemon, const char *mountpoint)
{
    struct error error;
    /* Blocked before any thread starts, so that they all inherit it. */
    sigemptyset(&daemon->stop_signals);
    const int numbers[] = {SIGTERM, SIGINT, SIGHUP};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        sigaddset(&daemon->stop_signals, numbers[i]);
    if (sigprocmask(SIG_BLOCK, &daemon->stop_signals, NULL) != 0 || signal(SIGPIPE, SIG_IGN) == SIG_ERR ||
        chdir("/") != 0)
        return cli_fail("cannot set up the daemon: %s", strerror(errno));
    shield_raise();
    openlog("adaptfs", LOG_PERROR, LOG_DAEMON);
    if (*daemon->options.notify)
        daemon->options.fs.notify = notify_through(daemon->options.notify, daemon->pool, mountpoint);

    int status = mount_pool(daemon, mountpoint, &error) ? cli_fail("%s: %s", daemon->pool, error.text) : EXIT_SUCCESS;
    int result = status ? 0 : serve(daemon);
    session_free(daemon->session);
    server_let_go(daemon->server);
    int closed = daemon->fs ? fs_close(daemon->fs) : 0;
    if (daemon->options.fs.index_directory >= 0)
        (void)close(daemon->options.fs.index_directory);
    server_stop(daemon->server, closed);
    if (result != 0 || closed != 0)
        log_event(LOG_ERR, "%s did not stop cleanly: %s", daemon->pool, error_text(closed ? closed : result));
    return result || closed ? EXIT_FAILURE : status;
}

static int wait_until_ready(pid_t child, int ready_pipe)
{
    char byte;
    int status;
    if (TEMP_FAILURE_RETRY(read(ready_pipe, &byte, 1)) == 1)
        return EXIT_SUCCESS;
    if (waitpid(child, &status, 0) == child && WIFSIGNALED(status))
        return cli_fail("the daemon died: %s", strsignal(WTERMSIG(status)));
    return EXIT_FAILURE;
}

static int check_paths(const char *pool, const char *mountpoint, struct daemon *daemon, char resolved[PATH_MAX])
{
    static const char dead_hint[] = "; 'adaptfs umount' clears a mount whose daemon has died";
    struct stat status;
    struct mount mount;
    if (!realpath(pool, daemon->pool))
        return cli_fail("%s: cannot open the pool directory: %s", pool, strerror(errno));
    if (!realpath(mountpoint, resolved) || stat(resolved, &status) != 0)
        return cli_fail("%s: cannot mount here: %s%s", mountpoint, strerror(errno), errno == ENOTCONN ? dead_hint : "");
    if (!S_ISDIR(status.st_mode))
        return cli_fail("%s: cannot mount here: not a directory", mountpoint);
    if (mount_at(resolved, &mount))
        return cli_fail("%s: the pool %s is already mounted here%s", mountpoint, mount.pool,
                        mount_is_dead(&mount) ? dead_hint : "");
    if (*daemon->options.notify && access(daemon->options.notify, X_OK) != 0)
        return cli_fail("cannot run the notify program %s: %s", daemon->options.notify, strerror(errno));
    if (*daemon->options.notify && stat(daemon->options.notify, &status) == 0 && !S_ISREG(status.st_mode))
        return cli_fail("cannot run the notify program %s: not a file", daemon->options.notify);
    return EXIT_SUCCESS;
}

int daemon_run(const char *pool, const char *mountpoint, const struct mount_options *options, bool foreground)
{
    static struct daemon daemon;
    char resolved[PATH_MAX];
    int ready[2];
    daemon = (struct daemon){.options = *options, .ready_pipe = -1};
    int status = check_paths(pool, mountpoint, &daemon, resolved);
    if (status != EXIT_SUCCESS || foreground)
        return status ? status : live(&daemon, resolved);
    /* The fork comes first, since threads, rings and the index do not survive one. */
    pid_t child = pipe2(ready, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0)
        return cli_fail("cannot start the daemon: %s", strerror(errno));
    (void)close(ready[child > 0]);
    if (child > 0)
        return wait_until_ready(child, ready[0]);
    daemon.ready_pipe = ready[1];
    (void)setsid(); /* cannot fail in a new child */
    return live(&daemon, resolved);
}
