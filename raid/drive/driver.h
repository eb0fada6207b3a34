/*
 * A driver: the table of functions behind one way of reaching drives. Only drivers and drive.c include this.
 *
 * A driver's own struct holds a `struct drive`, which `open` fills in and `close` frees. Each function does what
 * drive.h, prepare.h or detect.h says of the one that it stands behind, and is safe from any thread.
 */
#pragma once

#include "raid/drive/drive.h"

enum { MAX_DRIVERS = 4 };

struct disk_list;

struct driver {
    int (*open)(int directory, const char *name, bool writable, struct drive **drive, struct error *error);
    void (*close)(struct drive *drive);
    /*
     * Returns when each of its own transfers has a result and an `ended_ns`, and has set `stumbled` if one failed.
     * The array may hold other drivers' too, which it must leave alone. `flight` is what `start` returned, or NULL.
     */
    void (*finish)(void *flight, struct transfer *transfers, size_t count, unsigned timeout_ms);

    /* The rest may be NULL. Then there is nothing to do, and the drive is drained, present and unclaimed. */

    /*
     * Sends off its own transfers without waiting, so that they go on while other drivers work. A driver that moves
     * its transfers along on the caller's thread has none, and is finished first.
     */
    void *(*start)(struct transfer *transfers, size_t count, unsigned timeout_ms);
    /* Whether this entry of the pool directory is for it to open. Without this, all are. */
    bool (*recognizes)(int directory, const char *name);
    int (*lock)(struct drive *drive, struct error *error);
    bool (*is_drained)(struct drive *drive);
    bool (*is_present)(struct drive *drive);
    int (*is_claimed)(struct drive *drive, enum label_damage damage, unsigned timeout_ms);
    void (*fit_frame)(struct drive *drive);
    int (*back)(struct drive *drive, uint64_t block, uint64_t blocks, unsigned timeout_ms);
    int (*check_unused)(struct drive *drive, bool force, struct error *error);
    int (*take_over)(struct drive *drive, uint64_t least_bytes, struct error *error);
    int (*find_disks)(struct drive *drive, struct disk_list *disks);
};

/* An entry goes to the first that recognizes it. drivers.c has the program's; the simulator links its own. */
extern const struct driver *const drivers[MAX_DRIVERS];

static inline bool driver_owns(const struct driver *driver, const struct transfer *transfer)
{
    return transfer->drive->driver == driver;
}
