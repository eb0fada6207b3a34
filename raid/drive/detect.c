/* What sysfs knows of the disk under a drive. */
#include "raid/drive/host.h"

#include <sys/sysmacros.h>

static bool read_line(uint64_t device, const char *file, char *line, int capacity)
{
    char path[128];
    snprintf(path, sizeof path, "/sys/dev/block/%u:%u/%s", major(device), minor(device), file);
    FILE *stream = fopen(path, "re");
    if (!stream)
        return false;
    bool found = fgets(line, capacity, stream) != NULL;
    (void)fclose(stream);
    return found;
}

static uint64_t whole_disk_of(uint64_t device)
{
    char line[32], *colon;
    if (!read_line(device, "partition", line, sizeof line) || !read_line(device, "../dev", line, sizeof line))
        return device;
    unsigned long high = strtoul(line, &colon, 10);
    return *colon == ':' ? makedev(high, strtoul(colon + 1, NULL, 10)) : device;
}

void host_drive_detect(struct host_drive *drive, uint64_t device_number)
{
    char line[8];
    drive->public.disk = whole_disk_of(device_number);
    /* A filesystem with no device of its own, such as tmpfs, does not seek. */
    bool rotates = read_line(drive->public.disk, "queue/rotational", line, sizeof line) && line[0] == '1';
    drive->public.kind = rotates ? DRIVE_HDD : DRIVE_SSD;
}
