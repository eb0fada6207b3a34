/*
 * Drives: the one seam that all I/O to a pool passes through. The simulator links its own in place of this folder.
 *
 * A drive is an entry of the pool directory: a block device, an image file, a link to either, or a directory with
 * a container file in it. Whoever opens a drive closes it. Transfers are safe from any thread.
 */
#pragma once

#include "raid/util/array.h"
#include "raid/util/error.h"
#include "raid/util/page.h"

#include <limits.h>

enum drive_kind { DRIVE_HDD, DRIVE_SSD };
enum { MAX_TRANSFER_PAGES = 256 };

struct drive {
    char name[NAME_MAX + 1];
    uint64_t size_bytes;
    uint64_t identity[2]; /* equal for two names of one drive */
    enum drive_kind kind;
    bool sparse;         /* writes can find the disk beneath full, unless drive_back has covered them */
    bool writes_through; /* honours TRANSFER_WRITE_THROUGH */
};

struct drive_entry {
    char name[NAME_MAX + 1];
    bool stray; /* a README, lost+found or the like, which mkfs passes over */
};

struct drive_entries {
    ARRAY(struct drive_entry);
};

enum transfer_op {
    TRANSFER_READ,
    TRANSFER_WRITE,
    TRANSFER_WRITE_THROUGH,
    TRANSFER_FLUSH,
    TRANSFER_BACK /* has no pages */
};

struct transfer {
    struct drive *drive;
    enum transfer_op op;
    uint64_t block;
    struct page **pages;
    unsigned count;
    int result;
    uint64_t ended_ns; /* by monotonic_ns, if it was answered */
};

/* The pool directory's entries that are not hidden, in the order of their names. */
int drive_list(int directory, struct drive_entries *entries, struct error *error);

/* -ENOENT where there is nothing to open, as in a directory with no container; -ENODEV if it cannot be a drive. */
int drive_open(int directory, const char *name, bool writable, struct drive **drive, struct error *error);
void drive_close(struct drive *drive);

/* Keeps other programs off the drive until it is closed. -EBUSY if one has it. */
int drive_lock(struct drive *drive, struct error *error);

/*
 * Carries out the transfers, in parallel across drives, and sets each one's result. Each drive's transfers must be
 * adjacent in the array. If nothing answers for `timeout_ms`, those outstanding get -ETIMEDOUT. They may still land
 * later, so their pages stay held, and the contents of those being read must never be used.
 */
void drives_transfer(struct transfer *transfers, size_t count, unsigned timeout_ms);

/* Whether all transfers that timed out have ended since. */
bool drive_is_drained(struct drive *drive);

/* Makes sure that writing these blocks of a sparse drive will need no more space beneath it. */
int drive_back(struct drive *drive, uint64_t block, uint64_t blocks, unsigned timeout_ms);

/* "io_uring" or "pread/pwrite" */
const char *drive_engine_name(void);
