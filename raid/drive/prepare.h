/* Making a real drive ready for a pool: containers, and other systems' signatures. The caller owns the drive. */
#pragma once

#include "raid/drive/drive.h"

/* Whether the entry is a directory that has no container yet; if so, the filesystem that it is on and its room. */
bool drive_needs_container(int directory, const char *name, uint64_t *filesystem, uint64_t *free_bytes);
/* -EEXIST if the entry has a container of another size. */
int drive_check_container_size(int directory, const char *name, uint64_t size_bytes, struct error *error);
int drive_make_container(int directory, const char *name, uint64_t size_bytes, struct error *error);
void drive_remove_container(int directory, const char *name);

/* -EEXIST if the drive holds a filesystem or a partition table, and -EBUSY if a loop device is using the image. */
int drive_check_unused(struct drive *drive, bool force, struct error *error);
/*
 * Erases other systems' signatures, and closes an image to other users. A whole disk is framed, if that leaves
 * `least_bytes`.
 */
int drive_take_over(struct drive *drive, uint64_t least_bytes, struct error *error);
