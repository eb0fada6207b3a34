/*
 * What sysfs knows of the disks under a drive. Where it knows nothing, a device or a filesystem counts as one disk.
 *
 * The caller owns the drives and the lists. Safe from any thread.
 */
#pragma once

#include "raid/drive/drive.h"

/* Numbers for all that a drive lies on: disks, volumes and filesystems. Each comes after those that it lies on itself.
 */
struct disk_list {
    ARRAY(uint64_t);
};

/* Adds to the list. 0 or -ENOMEM. */
int drive_find_disks(struct drive *drive, struct disk_list *disks);
bool disk_list_has(const struct disk_list *disks, uint64_t disk);

/* Equal for files that share their free space, as those in the subvolumes of one btrfs do. `device` is fstat's. */
uint64_t filesystem_of(int fd, uint64_t device);
