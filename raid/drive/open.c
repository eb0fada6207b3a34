/* Finding, opening, locking and closing real drives. */
#include "raid/drive/host.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <strings.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

/* A smaller file was never meant as a drive. A larger one that is still too small gets an error. */
enum { STRAY_BELOW_BYTES = 1 << 20 };

static bool is_stray(int directory, const char *name)
{
    struct stat status;
    if (!strcmp(name, "lost+found") || !strncasecmp(name, "README", 6))
        return true;
    if (fstatat(directory, name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return true;
    return S_ISREG(status.st_mode) ? status.st_size < STRAY_BELOW_BYTES
                                   : S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode);
}

static int is_visible(const struct dirent *entry)
{
    return entry->d_name[0] != '.';
}

int drive_list(int directory, struct drive_entries *entries, struct error *error)
{
    struct dirent **found;
    int count = scandirat(directory, ".", &found, is_visible, versionsort);
    if (count < 0)
        return FAIL(error, EIO, "cannot list the pool directory: %s", strerror(errno));
    int result = ARRAY_RESERVE(entries, (size_t)count) ? FAIL(error, ENOMEM, "out of memory") : 0;
    for (int i = 0; i < count; i++) {
        if (result == 0) {
            struct drive_entry *entry = &entries->items[entries->count++];
            snprintf(entry->name, sizeof entry->name, "%s", found[i]->d_name);
            entry->stray = is_stray(directory, entry->name);
        }
        free(found[i]);
    }
    free(found);
    return result;
}

static int open_file(int directory, const char *name, bool writable, struct error *error)
{
    char path[NAME_MAX + sizeof "/" CONTAINER_NAME];
    struct stat status;
    snprintf(path, sizeof path, "%s", name);
    int result = fstatat(directory, path, &status, 0);
    if (result != 0 && errno == ENOENT && faccessat(directory, path, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
        return FAIL(error, ENOENT, "cannot open %s: it is a link that leads nowhere", name);
    if (result == 0 && S_ISDIR(status.st_mode)) {
        snprintf(path, sizeof path, "%s/" CONTAINER_NAME, name);
        result = fstatat(directory, path, &status, 0);
    }
    if (result == 0 && !S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
        return FAIL(error, ENODEV, "%s is not a block device, an image file or a directory", name);
    int flags = (writable ? O_RDWR : O_RDONLY) | O_CLOEXEC;
    int fd = result == 0 ? openat(directory, path, flags | O_DIRECT) : -1;
    if (fd < 0 && errno == EINVAL)
        fd = openat(directory, path, flags);
    int cause = errno;
    return fd >= 0 ? fd : FAIL(error, cause, "cannot open %s: %s", path, strerror(cause));
}

static int measure(struct host_drive *drive, struct error *error)
{
    struct drive *public = &drive->public;
    struct stat status;
    int sector_bytes = 0;
    if (fstat(drive->fd, &status) != 0)
        return FAIL(error, EIO, "cannot examine %s: %s", public->name, strerror(errno));
    drive->is_device = public->writes_through = S_ISBLK(status.st_mode);
    public->size_bytes = (uint64_t)status.st_size;
    public->sparse = !drive->is_device && status.st_blocks < status.st_size / 512;
    public->identity[0] = drive->is_device ? status.st_rdev : status.st_dev;
    public->identity[1] = drive->is_device ? 0 : status.st_ino;
    if (drive->is_device &&
        (ioctl(drive->fd, BLKGETSIZE64, &public->size_bytes) != 0 || ioctl(drive->fd, BLKSSZGET, &sector_bytes) != 0))
        return FAIL(error, EIO, "cannot find the size of %s: %s", public->name, strerror(errno));
    if (sector_bytes > BLOCK_BYTES)
        return FAIL(error, ENODEV, "%s has sectors of %d bytes; the limit is %d", public->name, sector_bytes,
                    BLOCK_BYTES);
    return host_drive_detect(drive, error);
}

int drive_open(int directory, const char *name, bool writable, struct drive **opened, struct error *error)
{
    struct host_drive *drive = mem_alloc(sizeof *drive);
    if (!drive)
        return FAIL(error, ENOMEM, "out of memory");
    snprintf(drive->public.name, sizeof drive->public.name, "%s", name);
    list_init(&drive->queue);
    drive->references = 1;
    drive->exclusive_fd = -1;
    drive->writable = writable;
    drive->fd = open_file(directory, name, writable, error);
    int result = drive->fd < 0 ? drive->fd : measure(drive, error);
    if (result != 0)
        host_drive_release(drive);
    else
        *opened = &drive->public;
    return result;
}

int drive_lock(struct drive *drive, struct error *error)
{
    struct host_drive *host = host_of(drive);
    /* Not flock on a device: udev takes that lock for a moment whenever it probes one. */
    if (host->is_device) {
        char path[32];
        snprintf(path, sizeof path, "/proc/self/fd/%d", host->fd);
        if (host->exclusive_fd >= 0 || (host->exclusive_fd = open(path, O_RDONLY | O_EXCL | O_CLOEXEC)) >= 0)
            return 0;
    } else if (flock(host->fd, LOCK_EX | LOCK_NB) == 0) {
        return 0;
    }
    if (errno == EBUSY || errno == EWOULDBLOCK)
        return FAIL(error, EBUSY, "%s is in use: it is mounted, or another program has it", drive->name);
    return FAIL(error, EIO, "cannot lock %s: %s", drive->name, strerror(errno));
}

void host_drive_release(struct host_drive *drive)
{
    if (--drive->references > 0)
        return;
    /* Whatever had to be durable was flushed, so close has nothing to report. */
    if (drive->fd >= 0)
        (void)close(drive->fd);
    if (drive->exclusive_fd >= 0)
        (void)close(drive->exclusive_fd);
    free(drive);
}

void drive_close(struct drive *drive)
{
    if (!drive)
        return;
    struct host_drive *host = host_of(drive);
    /* Idle workers let go of the descriptors a moment later. The next program must not have to wait for that. */
    if (drive_is_drained(drive)) {
        (void)flock(host->fd, LOCK_UN);
        if (host->exclusive_fd >= 0)
            (void)close(host->exclusive_fd);
        host->exclusive_fd = -1;
    }
    threads_dismiss(host);
    host_drive_release(host);
}

int drive_back(struct drive *drive, uint64_t block, uint64_t blocks, unsigned timeout_ms)
{
    enum { MOST_BLOCKS_AT_ONCE = 1 << 18 };
    struct transfer step = {.drive = drive, .op = TRANSFER_BACK, .block = block};
    for (; drive->sparse && step.result == 0 && step.block < block + blocks; step.block += step.count) {
        step.count = (unsigned)MIN(block + blocks - step.block, MOST_BLOCKS_AT_ONCE);
        drives_transfer(&step, 1, timeout_ms);
    }
    return step.result == -EOPNOTSUPP ? 0 : step.result;
}
