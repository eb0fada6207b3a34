#include "raid/drive/detect.h"

#include "raid/drive/host.h"

#include <fcntl.h>
#include <glob.h>
#include <linux/btrfs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

/* A loop device's file may have been covered by a mount of that very device, so a search can go round in circles. */
enum { MOST_LAYERS = 16 };

struct sysfs_path {
    char text[128];
};

static struct sysfs_path device_file(uint64_t device, const char *file)
{
    struct sysfs_path path;
    snprintf(path.text, sizeof path.text, "/sys/dev/block/%u:%u/%s", major(device), minor(device), file);
    return path;
}

static bool read_line(const char *path, char *line, int capacity)
{
    FILE *stream = fopen(path, "re");
    if (!stream)
        return false;
    bool found = fgets(line, capacity, stream) != NULL;
    (void)fclose(stream);
    if (found)
        line[strcspn(line, "\n")] = '\0';
    return found;
}

static bool read_device_number(const char *path, uint64_t *device)
{
    char line[32], *colon;
    if (!read_line(path, line, sizeof line))
        return false;
    unsigned long high = strtoul(line, &colon, 10);
    if (*colon == ':')
        *device = makedev(high, strtoul(colon + 1, NULL, 10));
    return *colon == ':';
}

static uint64_t whole_disk_of(uint64_t device)
{
    uint64_t whole;
    bool is_partition = access(device_file(device, "partition").text, F_OK) == 0;
    return is_partition && read_device_number(device_file(device, "../dev").text, &whole) ? whole : device;
}

static bool attribute_is(uint64_t device, const char *file, const char *value)
{
    char line[32];
    return read_line(device_file(whole_disk_of(device), file).text, line, sizeof line) && !strcmp(line, value);
}

/* `pattern` matches files that each hold a device's number. */
static int list_devices(struct sysfs_path pattern, struct disk_list *devices)
{
    glob_t files = {0};
    int result = glob(pattern.text, 0, NULL, &files) == GLOB_NOSPACE ? -ENOMEM : 0;
    uint64_t device;
    for (size_t i = 0; result == 0 && i < files.gl_pathc; i++)
        if (read_device_number(files.gl_pathv[i], &device))
            result = ARRAY_APPEND(devices, device);
    globfree(&files);
    return result;
}

/* Each subvolume has a device number of its own, which is no disk's. */
static bool is_on_btrfs(int fd, uint8_t uuid[BTRFS_FSID_SIZE])
{
    struct statfs filesystem;
    struct btrfs_ioctl_fs_info_args info = {0};
    if (fstatfs(fd, &filesystem) != 0 || (uint32_t)filesystem.f_type != BTRFS_SUPER_MAGIC ||
        ioctl(fd, BTRFS_IOC_FS_INFO, &info) != 0)
        return false;
    memcpy(uuid, info.fsid, BTRFS_FSID_SIZE);
    return true;
}

static struct sysfs_path btrfs_devices(const uint8_t uuid[BTRFS_FSID_SIZE])
{
    char text[2 * BTRFS_FSID_SIZE + 1];
    for (size_t i = 0; i < BTRFS_FSID_SIZE; i++)
        snprintf(text + 2 * i, 3, "%02x", uuid[i]);
    struct sysfs_path pattern;
    snprintf(pattern.text, sizeof pattern.text, "/sys/fs/btrfs/%.8s-%.4s-%.4s-%.4s-%.12s/devices/*/dev", text, text + 8,
             text + 12, text + 16, text + 20);
    return pattern;
}

uint64_t filesystem_of(int fd, uint64_t device)
{
    uint64_t halves[2];
    /* No device's number has the top bit. */
    return is_on_btrfs(fd, (uint8_t *)halves) ? (halves[0] ^ halves[1]) | 1ULL << 63 : device;
}

bool disk_list_has(const struct disk_list *disks, uint64_t disk)
{
    for (size_t i = 0; i < disks->count; i++)
        if (disks->items[i] == disk)
            return true;
    return false;
}

static int add_once(struct disk_list *disks, uint64_t disk)
{
    return disk_list_has(disks, disk) ? 0 : ARRAY_APPEND(disks, disk);
}

static int add_device(struct disk_list *disks, uint64_t device, unsigned layer);

static int add_devices(struct disk_list *disks, struct sysfs_path pattern, unsigned layer)
{
    struct disk_list devices = {0};
    int result = list_devices(pattern, &devices);
    for (size_t i = 0; result == 0 && i < devices.count; i++)
        result = add_device(disks, devices.items[i], layer);
    ARRAY_FREE(&devices);
    return result;
}

static int add_filesystem(struct disk_list *disks, int fd, uint64_t device, unsigned layer)
{
    uint8_t uuid[BTRFS_FSID_SIZE];
    if (!is_on_btrfs(fd, uuid))
        return add_device(disks, device, layer);
    int result = add_devices(disks, btrfs_devices(uuid), layer);
    return result ? result : add_once(disks, filesystem_of(fd, device));
}

static int add_backing_file(struct disk_list *disks, uint64_t loop_device, unsigned layer)
{
    char path[PATH_MAX];
    struct stat status;
    if (!read_line(device_file(loop_device, "loop/backing_file").text, path, sizeof path) || stat(path, &status) != 0)
        return 0;
    if (S_ISBLK(status.st_mode))
        return add_device(disks, status.st_rdev, layer);
    int fd = S_ISREG(status.st_mode) ? open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC) : -1;
    if (fd < 0)
        return add_device(disks, status.st_dev, layer);
    int result = add_filesystem(disks, fd, status.st_dev, layer);
    (void)close(fd);
    return result;
}

/* Device-mapper and md list what they lie on as slaves. */
static int add_device(struct disk_list *disks, uint64_t device, unsigned layer)
{
    uint64_t whole = whole_disk_of(device);
    if (layer == MOST_LAYERS || disk_list_has(disks, whole))
        return 0;
    int result = add_devices(disks, device_file(whole, "slaves/*/dev"), layer + 1);
    result = result ? result : add_backing_file(disks, whole, layer + 1);
    return result ? result : add_once(disks, whole);
}

int host_find_disks(struct drive *drive, struct disk_list *disks)
{
    const struct host_drive *host = host_of(drive);
    return host->is_device ? add_device(disks, drive->identity[0], 0)
                           : add_filesystem(disks, host->fd, drive->identity[0], 0);
}

/* A file may be on any of the devices. One that cannot be asked is taken to rotate, which at worst costs some speed. */
static bool btrfs_rotates(const uint8_t uuid[BTRFS_FSID_SIZE])
{
    struct disk_list devices = {0};
    bool rotates = list_devices(btrfs_devices(uuid), &devices) != 0 || devices.count == 0;
    for (size_t i = 0; i < devices.count && !rotates; i++)
        rotates = !attribute_is(devices.items[i], "queue/rotational", "0");
    ARRAY_FREE(&devices);
    return rotates;
}

int host_drive_detect(struct host_drive *drive, struct error *error)
{
    uint64_t device = drive->public.identity[0];
    uint8_t uuid[BTRFS_FSID_SIZE];
    /* A filesystem with no device of its own, such as tmpfs, does not seek. */
    bool rotates = !drive->is_device && is_on_btrfs(drive->fd, uuid) ? btrfs_rotates(uuid)
                                                                     : attribute_is(device, "queue/rotational", "1");
    drive->public.kind = rotates ? DRIVE_HDD : DRIVE_SSD;
    /* This comes before any read, since such a disk may fail those too, and be called unreadable. */
    if (drive->is_device && drive->writable && attribute_is(device, "queue/zoned", "host-managed"))
        return FAIL(error, ENODEV, "%s is a host-managed zoned disk, which cannot be overwritten in place; use another",
                    drive->public.name);
    return 0;
}
