/* Passing each call on to the drive's driver. */
#include "raid/drive/detect.h"
#include "raid/drive/driver.h"
#include "raid/drive/prepare.h"

#include <assert.h>

int drive_open(int directory, const char *name, bool writable, struct drive **drive, struct error *error)
{
    for (size_t i = 0; i < MAX_DRIVERS && drivers[i]; i++) {
        if (drivers[i]->recognizes && !drivers[i]->recognizes(directory, name))
            continue;
        int result = drivers[i]->open(directory, name, writable, drive, error);
        if (result == 0)
            (*drive)->driver = drivers[i];
        return result;
    }
    return FAIL(error, ENODEV, "%s is not a drive", name);
}

void drive_close(struct drive *drive)
{
    if (drive)
        drive->driver->close(drive);
}

static size_t find_drivers(const struct transfer *transfers, size_t count, const struct driver *used[MAX_DRIVERS])
{
    size_t used_count = 0;
    for (const struct transfer *transfer = transfers; count-- > 0; transfer++) {
        size_t i = 0;
        while (i < used_count && !driver_owns(used[i], transfer))
            i++;
        assert(i < MAX_DRIVERS);
        if (i == used_count)
            used[used_count++] = transfer->drive->driver;
    }
    return used_count;
}

void drives_transfer(struct transfer *transfers, size_t count, unsigned timeout_ms)
{
    const struct driver *used[MAX_DRIVERS];
    void *flights[MAX_DRIVERS];
    size_t used_count = find_drivers(transfers, count, used);
    for (size_t i = 0; i < used_count; i++)
        flights[i] = used[i]->start ? used[i]->start(transfers, count, timeout_ms) : NULL;
    for (size_t i = 0; i < used_count; i++)
        if (!used[i]->start)
            used[i]->finish(NULL, transfers, count, timeout_ms);
    for (size_t i = 0; i < used_count; i++)
        if (used[i]->start)
            used[i]->finish(flights[i], transfers, count, timeout_ms);
}

int drive_lock(struct drive *drive, struct error *error)
{
    return drive->driver->lock ? drive->driver->lock(drive, error) : 0;
}

bool drive_is_drained(struct drive *drive)
{
    return !drive->driver->is_drained || drive->driver->is_drained(drive);
}

bool drive_is_present(struct drive *drive)
{
    return !drive->driver->is_present || drive->driver->is_present(drive);
}

int drive_is_claimed(struct drive *drive, enum label_damage damage, unsigned timeout_ms)
{
    return drive->driver->is_claimed ? drive->driver->is_claimed(drive, damage, timeout_ms) : 0;
}

void drive_fit_frame(struct drive *drive)
{
    if (drive->driver->fit_frame)
        drive->driver->fit_frame(drive);
}

int drive_back(struct drive *drive, uint64_t block, uint64_t blocks, unsigned timeout_ms)
{
    return drive->driver->back ? drive->driver->back(drive, block, blocks, timeout_ms) : 0;
}

int drive_check_unused(struct drive *drive, bool force, struct error *error)
{
    return drive->driver->check_unused ? drive->driver->check_unused(drive, force, error) : 0;
}

int drive_take_over(struct drive *drive, uint64_t least_bytes, struct error *error)
{
    return drive->driver->take_over ? drive->driver->take_over(drive, least_bytes, error) : 0;
}

int drive_find_disks(struct drive *drive, struct disk_list *disks)
{
    return drive->driver->find_disks ? drive->driver->find_disks(drive, disks) : 0;
}
