/* Finding, opening, locking and closing real drives. */
#include "raid/drive/host.h"

#include "raid/util/bytes.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <strings.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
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

/* -1 if sysfs has no such file. */
static ssize_t read_of_device(dev_t device, const char *name, char *text, size_t capacity)
{
    char path[64];
    snprintf(path, sizeof path, "/sys/dev/block/%u:%u/%s", major(device), minor(device), name);
    int file = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t length = file < 0 ? -1 : read(file, text, capacity);
    if (file >= 0)
        (void)close(file);
    return length;
}

static bool sysfs_has_device(dev_t device)
{
    char text[32];
    return read_of_device(device, "size", text, sizeof text) > 0;
}

/* The kernel counts each disk that appears, also where the node stays, as with a loop device or a card reader. */
static uint64_t version_of(int directory, const char *name)
{
    static const char *const changing[] = {"diskseq", "../diskseq", "size"};
    char path[NAME_MAX + sizeof "/" CONTAINER_NAME], text[32];
    struct statx status;
    snprintf(path, sizeof path, "%s/" CONTAINER_NAME, name);
    if (statx(directory, path, AT_STATX_DONT_SYNC, STATX_BASIC_STATS, &status) != 0 &&
        statx(directory, name, AT_STATX_DONT_SYNC, STATX_BASIC_STATS, &status) != 0)
        return 0;
    dev_t device = makedev(status.stx_rdev_major, status.stx_rdev_minor);
    const uint64_t facts[] = {makedev(status.stx_dev_major, status.stx_dev_minor),
                              status.stx_ino,
                              device,
                              status.stx_size,
                              (uint64_t)status.stx_ctime.tv_sec,
                              status.stx_ctime.tv_nsec};
    uint64_t version = sum64(0, facts, sizeof facts);
    for (size_t i = 0; S_ISBLK(status.stx_mode) && i < COUNT_OF(changing); i++) {
        ssize_t length = read_of_device(device, changing[i], text, sizeof text);
        version = sum64(version, text, (size_t)MAX(length, 0));
    }
    return version;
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
            entry->version = version_of(directory, entry->name);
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
    /* An immutable file gives EPERM, but so does a device that this process may not use at all. */
    struct statx flags_of_file;
    if (fd < 0 && cause == EPERM && writable && statx(directory, path, 0, 0, &flags_of_file) == 0 &&
        flags_of_file.stx_attributes & (STATX_ATTR_IMMUTABLE | STATX_ATTR_APPEND))
        cause = EROFS;
    return fd >= 0 ? fd : FAIL(error, cause, "cannot open %s: %s", path, strerror(cause));
}

static int measure(struct host_drive *drive, struct error *error)
{
    struct drive *public = &drive->public;
    struct stat status;
    int sector_bytes = 0, is_protected = 0;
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
    /* Such a device opens for writing, and then fails each write. */
    if (drive->is_device && drive->writable && ioctl(drive->fd, BLKROGET, &is_protected) == 0 && is_protected)
        return FAIL(error, EROFS, "cannot open %s: it is write-protected", public->name);
    public->whole_bytes = public->size_bytes;
    drive->sector_bytes = (unsigned)sector_bytes;
    drive->is_on_a_device = sysfs_has_device(public->identity[0]);
    return host_drive_detect(drive, error);
}

static int host_open(int directory, const char *name, bool writable, struct drive **opened, struct error *error)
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

int host_drive_reopen(struct host_drive *drive, int flags)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", drive->fd);
    return open(path, flags | O_CLOEXEC);
}

bool host_drive_is_whole_disk(struct host_drive *drive)
{
    char text[64] = "";
    dev_t device = drive->public.identity[0];
    /* kpartx makes partitions through the device-mapper. */
    return drive->is_device && read_of_device(device, "partition", text, sizeof text) < 0 &&
           (read_of_device(device, "dm/uuid", text, sizeof text - 1) < 0 || strncmp(text, "part", 4) != 0);
}

static int host_lock(struct drive *drive, struct error *error)
{
    struct host_drive *host = host_of(drive);
    /* Not flock on a device: udev takes that lock for a moment whenever it probes one. */
    if (host->is_device) {
        if (host->exclusive_fd >= 0 || (host->exclusive_fd = host_drive_reopen(host, O_RDONLY | O_EXCL)) >= 0)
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

static void host_close(struct drive *drive)
{
    struct host_drive *host = host_of(drive);
    /* Idle workers let go of the descriptors a moment later. The next program must not have to wait for that. */
    if (host_is_drained(drive)) {
        (void)flock(host->fd, LOCK_UN);
        if (host->exclusive_fd >= 0)
            (void)close(host->exclusive_fd);
        host->exclusive_fd = -1;
    }
    threads_dismiss(host);
    host_drive_release(host);
}

/* The kernel takes a pulled disk out of sysfs and sets its size to zero, though its descriptors stay open. */
static bool host_is_present(struct drive *drive)
{
    struct host_drive *host = host_of(drive);
    struct statx status;
    uint64_t size_bytes = 0;
    uring_reap_abandoned();
    if (host->is_on_a_device && !sysfs_has_device(drive->identity[0]) && errno == ENOENT)
        return false;
    if (host->is_device)
        return ioctl(host->fd, BLKGETSIZE64, &size_bytes) == 0 && size_bytes >= drive->whole_bytes;
    return statx(host->fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_SIZE, &status) != 0 ||
           status.stx_size >= drive->whole_bytes;
}

static int host_back(struct drive *drive, uint64_t block, uint64_t blocks, unsigned timeout_ms)
{
    enum { MOST_BLOCKS_AT_ONCE = 1 << 18 };
    struct transfer step = {.drive = drive, .op = TRANSFER_BACK, .block = block};
    for (; drive->sparse && step.result == 0 && step.block < block + blocks; step.block += step.count) {
        step.count = (unsigned)MIN(block + blocks - step.block, MOST_BLOCKS_AT_ONCE);
        drives_transfer(&step, 1, timeout_ms);
    }
    return step.result == -EOPNOTSUPP ? 0 : step.result;
}

const struct driver host_driver = {
    .open = host_open,
    .close = host_close,
    .finish = host_finish,
    .lock = host_lock,
    .is_drained = host_is_drained,
    .is_present = host_is_present,
    .is_claimed = host_is_claimed,
    .fit_frame = host_fit_frame,
    .back = host_back,
    .check_unused = host_check_unused,
    .take_over = host_take_over,
    .find_disks = host_find_disks,
};
