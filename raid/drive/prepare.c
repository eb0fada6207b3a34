#include "raid/drive/prepare.h"

#include "raid/drive/detect.h"
#include "raid/drive/host.h"

#include <blkid/blkid.h>
#include <fcntl.h>
#include <glob.h>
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

/* libblkid does not align its I/O, so it gets a descriptor without O_DIRECT. */
static blkid_probe open_probe(struct drive *drive, int flags, int *fd)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", host_of(drive)->fd);
    *fd = open(path, flags | O_CLOEXEC);
    blkid_probe probe = *fd < 0 ? NULL : blkid_new_probe();
    if (probe && blkid_probe_set_device(probe, *fd, 0, 0) == 0 && blkid_probe_enable_partitions(probe, 1) == 0 &&
        blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_MAGIC) == 0 &&
        blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC) == 0)
        return probe;
    blkid_free_probe(probe);
    if (*fd >= 0)
        (void)close(*fd);
    return NULL;
}

int drive_check_unused(struct drive *drive, bool force, struct error *error)
{
    if (!host_of(drive)->is_device && backs_a_loop_device(drive))
        return FAIL(error, EBUSY, "%s is in use by a loop device; detach it with losetup -d", drive->name);
    if (force)
        return 0;
    int fd;
    blkid_probe probe = open_probe(drive, O_RDONLY, &fd);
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
    blkid_free_probe(probe);
    (void)close(fd);
    return result;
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

int drive_take_over(struct drive *drive, struct error *error)
{
    make_image_private(drive);
    enum { MOST_SIGNATURES = 64 };
    int fd, result = 0;
    blkid_probe probe = open_probe(drive, O_RDWR, &fd);
    for (int i = 0; probe && result == 0 && i < MOST_SIGNATURES && blkid_do_probe(probe) == 0; i++)
        result = blkid_do_wipe(probe, 0);
    if (probe) {
        blkid_free_probe(probe);
        (void)close(fd);
    }
    return probe && result == 0 ? 0 : FAIL(error, EIO, "cannot erase the old signatures on %s", drive->name);
}
