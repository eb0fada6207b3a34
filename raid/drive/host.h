/*
 * Private to this folder: the driver of local drives, and the requests that its two engines carry out.
 *
 * A request belongs to the call of drives_transfer that made it. Once abandoned, it belongs to its engine.
 */
#pragma once

#include "raid/drive/driver.h"
#include "raid/util/list.h"

#include <stdatomic.h>
#include <sys/uio.h>

#define CONTAINER_NAME "adaptfs.drive"
#define PARTITION_TYPE "05da7caa-3ffb-4d62-9548-26b5b640df6a"

struct host_drive {
    struct drive public;
    int fd, exclusive_fd;
    unsigned sector_bytes;
    bool is_device, writable;
    bool is_on_a_device;    /* that sysfs knew when the drive was opened */
    atomic_uint references; /* the opener's, and one for each abandoned request or worker thread */
    atomic_uint abandoned;
    struct list queue; /* this and `workers` are the thread engine's, under its lock */
    unsigned workers;
    pthread_cond_t queued;
    bool closed;
};

struct request {
    struct host_drive *drive;
    struct transfer *transfer; /* NULL once abandoned */
    enum transfer_op op;
    uint64_t offset, length;
    struct list link;
    void *waiter;
    struct page **held;
    unsigned held_count, refusals;
    uint64_t give_up_ns; /* when being told to try again becomes a failure */
    struct iovec *rest;
    int rest_count;
    struct iovec vectors[];
};

extern const struct driver host_driver;

/* The parts of that table which are not in open.c. */
void host_finish(void *flight, struct transfer *transfers, size_t count, unsigned timeout_ms);
bool host_is_drained(struct drive *drive);
int host_is_claimed(struct drive *drive, enum label_damage damage, unsigned timeout_ms);
void host_fit_frame(struct drive *drive);
int host_check_unused(struct drive *drive, bool force, struct error *error);
int host_take_over(struct drive *drive, uint64_t least_bytes, struct error *error);
int host_find_disks(struct drive *drive, struct disk_list *disks);

static inline struct host_drive *host_of(struct drive *drive)
{
    return CONTAINER_OF(drive, struct host_drive, public);
}

void host_drive_release(struct host_drive *drive);
/* Fills in the kind from sysfs. -ENODEV if the drive is to be written, and is a host-managed zoned disk. */
int host_drive_detect(struct host_drive *drive, struct error *error);

/* A descriptor without O_DIRECT, for libraries that do not align their I/O, or -1. The caller closes it. */
int host_drive_reopen(struct host_drive *drive, int flags);
bool host_drive_is_whole_disk(struct host_drive *drive);
/* Writes a partition table whose one partition is the framed part. */
int host_drive_write_frame(struct host_drive *drive);

/* NULL if memory is short, with the transfer's result set. */
struct request *request_start(struct transfer *transfer, unsigned timeout_ms);
/* To be called with no lock held, before a request is submitted again. */
void request_back_off(const struct request *request);
/* Takes a system call's result. False if the rest is to be submitted; true if the request has ended and is freed. */
bool request_advance(struct request *request, long result);
void request_abandon(struct request *request);

/* False if there is no ring to be had, and nothing was done. */
bool uring_transfer(struct transfer *transfers, size_t count, unsigned timeout_ms);
void uring_reap_abandoned(void);
void threads_transfer(struct transfer *transfers, size_t count, unsigned timeout_ms);
void threads_dismiss(struct host_drive *drive);
