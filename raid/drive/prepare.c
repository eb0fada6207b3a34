#include "raid/drive/prepare.h"

#include "raid/drive/claim.h"
#include "raid/drive/detect.h"
#include "raid/drive/geometry.h"
#include "raid/drive/host.h"

#include <fcntl.h>
#include <glob.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

static int open_folder(int directory, const char *name)
{
    return openat(directory, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

bool drive_needs_container(int directory, const char *name, uint64_t *filesystem, uint64_t *free_bytes)
{
    int folder = open_folder(directory, name);
    if (folder < 0)
        return false;
    struct stat status;
    struct statvfs room;
    bool needs =
        faccessat(folder, CONTAINER_NAME, F_OK, 0) != 0 && fstat(folder, &status) == 0 && fstatvfs(folder, &room) == 0;
    if (needs) {
        *filesystem = filesystem_of(folder, status.st_dev);
        *free_bytes = (uint64_t)room.f_bavail * room.f_frsize;
    }
    (void)close(folder);
    return needs;
}

int drive_check_container_size(int directory, const char *name, uint64_t size_bytes, struct error *error)
{
    char path[NAME_MAX + sizeof "/" CONTAINER_NAME];
    struct stat status;
    snprintf(path, sizeof path, "%s/" CONTAINER_NAME, name);
    if (fstatat(directory, path, &status, 0) != 0 || (uint64_t)status.st_size == size_bytes)
        return 0;
    return FAIL(error, EEXIST, "%s is there already, with %llu MiB; leave out --size, or delete it", path,
                (unsigned long long)status.st_size >> 20);
}

static int fill_container(int folder, int fd, uint64_t size_bytes)
{
    if (fallocate(fd, 0, 0, (off_t)size_bytes) != 0 && (errno != EOPNOTSUPP || ftruncate(fd, (off_t)size_bytes) != 0))
        return errno;
    return fsync(fd) == 0 && fsync(folder) == 0 ? 0 : errno;
}

int drive_make_container(int directory, const char *name, uint64_t size_bytes, struct error *error)
{
    int folder = open_folder(directory, name);
    int fd = folder < 0 ? -1 : openat(folder, CONTAINER_NAME, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    int cause = fd < 0 ? errno : fill_container(folder, fd, size_bytes);
    if (fd >= 0) {
        (void)close(fd);
        if (cause)
            drive_remove_container(directory, name);
    }
    if (folder >= 0)
        (void)close(folder);
    return cause ? FAIL(error, cause, "cannot make %s/" CONTAINER_NAME ": %s", name, strerror(cause)) : 0;
}

void drive_remove_container(int directory, const char *name)
{
    char path[NAME_MAX + sizeof "/" CONTAINER_NAME];
    snprintf(path, sizeof path, "%s/" CONTAINER_NAME, name);
    if (unlinkat(directory, path, 0) != 0)
        log_event(LOG_WARNING, "cannot remove %s: %s", path, strerror(errno));
}

static bool names_image(const char *sysfs_file, const struct drive *drive)
{
    char path[PATH_MAX] = "";
    struct stat status;
    FILE *stream = fopen(sysfs_file, "re");
    if (!stream)
        return false;
    bool found = fgets(path, sizeof path, stream) != NULL;
    (void)fclose(stream);
    path[strcspn(path, "\n")] = '\0';
    return found && stat(path, &status) == 0 && status.st_dev == drive->identity[0] &&
           status.st_ino == drive->identity[1];
}

static bool backs_a_loop_device(const struct drive *drive)
{
    glob_t loops;
    bool found = false;
    if (glob("/sys/block/loop*/loop/backing_file", 0, NULL, &loops) == 0)
        for (size_t i = 0; i < loops.gl_pathc && !found; i++)
            found = names_image(loops.gl_pathv[i], drive);
    globfree(&loops);
    return found;
}

/* Of the whole drive, or of what a frame would leave of it. */
static blkid_probe open_probe(struct drive *drive, bool framed, int flags, int *fd)
{
    *fd = host_drive_reopen(host_of(drive), flags);
    blkid_probe probe = *fd < 0 ? NULL : blkid_new_probe();
    if (probe &&
        signatures_probe(probe, *fd, framed ? FRAME_BYTES : 0, framed ? framed_bytes(drive->whole_bytes) : 0) == 0)
        return probe;
    blkid_free_probe(probe);
    if (*fd >= 0)
        (void)close(*fd);
    return NULL;
}

/* A drive that has left a pool keeps its frame, which is no sign of use. */
static int check_no_signature(struct drive *drive, bool framed, struct error *error)
{
    int fd;
    blkid_probe probe = open_probe(drive, framed, O_RDONLY, &fd);
    if (!probe)
        return FAIL(error, EIO, "cannot look for signatures on %s", drive->name);
    const char *type;
    int found = blkid_do_probe(probe), result = 0;
    if (found < 0)
        result = FAIL(error, EIO, "cannot read %s to look for signatures", drive->name);
    else if (found == 0 && blkid_probe_lookup_value(probe, "TYPE", &type, NULL) == 0)
        result = FAIL(error, EEXIST, "%s holds a filesystem or volume (%s); --force overwrites it", drive->name, type);
    else if (found == 0 && blkid_probe_lookup_value(probe, "PTTYPE", &type, NULL) == 0)
        result = FAIL(error, EEXIST, "%s holds a partition table (%s); --force overwrites it", drive->name, type);
    bool look_inside = found == 0 && !framed && !blkid_probe_has_value(probe, "TYPE") && table_is_our_frame(probe);
    blkid_free_probe(probe);
    (void)close(fd);
    return look_inside ? check_no_signature(drive, true, error) : result;
}

int host_check_unused(struct drive *drive, bool force, struct error *error)
{
    if (!host_of(drive)->is_device && backs_a_loop_device(drive))
        return FAIL(error, EBUSY, "%s is in use by a loop device; detach it with losetup -d", drive->name);
    return force ? 0 : check_no_signature(drive, false, error);
}

/* Whoever can read an image can read the files in it. Some filesystems have no modes to change. */
static void make_image_private(struct drive *drive)
{
    struct stat status;
    int fd = host_of(drive)->fd;
    if (fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && status.st_mode & (S_IRWXG | S_IRWXO) &&
        fchmod(fd, status.st_mode & S_IRWXU) != 0)
        log_event(LOG_WARNING, "other users may be able to read %s: cannot change its mode: %s", drive->name,
                  strerror(errno));
}

static bool erase_signatures(struct drive *drive, bool framed)
{
    enum { MOST_SIGNATURES = 64 };
    int fd, result = 0;
    blkid_probe probe = open_probe(drive, framed, O_RDWR, &fd);
    for (int i = 0; probe && result == 0 && i < MOST_SIGNATURES && blkid_do_probe(probe) == 0; i++)
        result = blkid_do_wipe(probe, 0);
    if (probe) {
        blkid_free_probe(probe);
        (void)close(fd);
    }
    return probe && result == 0;
}

/* Labels of an earlier pool must not be found in the place that the new one does not use. */
static bool erase_labels(struct drive *drive)
{
    enum { TIMEOUT_MS = 30000 };
    struct page *zeros[LABEL_BLOCKS];
    struct transfer writes[LABEL_SLOTS], flush = {.drive = drive, .op = TRANSFER_FLUSH};
    for (unsigned block = 0; block < LABEL_BLOCKS; block++)
        zeros[block] = zero_page;
    for (unsigned slot = 0; slot < LABEL_SLOTS; slot++)
        writes[slot] = (struct transfer){.drive = drive,
                                         .op = TRANSFER_WRITE,
                                         .block = label_block(drive->size_bytes, slot),
                                         .pages = zeros,
                                         .count = LABEL_BLOCKS};
    drives_transfer(writes, LABEL_SLOTS, TIMEOUT_MS);
    drives_transfer(&flush, 1, TIMEOUT_MS);
    for (unsigned slot = 0; slot < LABEL_SLOTS; slot++)
        flush.result |= writes[slot].result;
    return flush.result == 0;
}

static int frame(struct drive *drive, struct error *error)
{
    struct host_drive *host = host_of(drive);
    int result = erase_signatures(drive, true) ? host_drive_write_frame(host) : -EIO;
    if (result != 0)
        return FAIL(error, EIO, "cannot write a partition table to %s: %s", drive->name, strerror(-result));
    /* So that the kernel forgets the old partitions. A device that cannot have any refuses, which is as good. */
    (void)ioctl(host->exclusive_fd, BLKRRPART);
    return 0;
}

int host_take_over(struct drive *drive, uint64_t least_bytes, struct error *error)
{
    make_image_private(drive);
    bool framed = host_drive_is_whole_disk(host_of(drive)) && framed_bytes(drive->whole_bytes) >= least_bytes;
    if (!erase_signatures(drive, false) || (framed != (drive->start_block > 0) && !erase_labels(drive)))
        return FAIL(error, EIO, "cannot erase the old signatures on %s", drive->name);
    drive_set_framed(drive, framed);
    return framed ? frame(drive, error) : 0;
}
