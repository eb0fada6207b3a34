/*
 * Drives: the one seam that all I/O to a pool passes through. A driver (driver.h) does the work behind it.
 *
 * A drive is an entry of the pool directory: a block device, an image file, a link to either, or a directory with
 * a container file in it. Whoever opens a drive closes it. Transfers are safe from any thread.
 */
#pragma once

#include "raid/util/array.h"
#include "raid/util/error.h"
#include "raid/util/page.h"

#include <limits.h>
#include <stdatomic.h>

enum drive_kind { DRIVE_HDD, DRIVE_SSD };
enum { MAX_TRANSFER_PAGES = 256 };

struct driver;

struct drive {
    const struct driver *driver;
    char name[NAME_MAX + 1];
    uint64_t whole_bytes; /* of the disk or the file */
    uint64_t start_block; /* where the pool's part of that begins. Transfers count from there */
    uint64_t size_bytes;  /* of that part. A member that has been cut short keeps its old size here */
    uint64_t identity[2]; /* equal for two names of one drive */
    enum drive_kind kind;
    bool sparse;         /* writes can find the disk beneath full, unless drive_back has covered them */
    bool writes_through; /* honours TRANSFER_WRITE_THROUGH */
    /* Set as soon as any transfer fails. The drive may have been reset, and have lost what was not flushed. */
    atomic_bool stumbled;
};

/*
 * A whole disk gets a partition table, so that it does not look blank. The pool's part is then framed by a MiB at each
 * end. Its place follows from the disk's size alone, so a damaged table costs nothing.
 */
enum { FRAME_BYTES = 1 << 20 };

static inline uint64_t framed_bytes(uint64_t whole_bytes)
{
    return whole_bytes < 2 * FRAME_BYTES ? 0 : (whole_bytes / FRAME_BYTES - 2) * FRAME_BYTES;
}

static inline void drive_set_framed(struct drive *drive, bool framed)
{
    drive->start_block = framed ? FRAME_BYTES / BLOCK_BYTES : 0;
    drive->size_bytes = framed ? framed_bytes(drive->whole_bytes) : drive->whole_bytes;
}

static inline bool drive_reaches(const struct drive *drive, uint64_t end_block)
{
    return drive->start_block + end_block <= drive->whole_bytes / BLOCK_BYTES;
}

struct drive_entry {
    char name[NAME_MAX + 1];
    bool stray;       /* a README, lost+found or the like, which mkfs passes over */
    uint64_t version; /* changes if the entry is written to, or comes to stand for another disk */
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
    bool is_timed; /* without this, `ended_ns` may be when the last of the whole call ended */
    uint64_t block;
    struct page **pages;
    unsigned count;
    int result;
    uint64_t ended_ns; /* by monotonic_ns, if it was answered */
};

/* The pool directory's entries that are not hidden, in the order of their names. The simulator links its own. */
int drive_list(int directory, struct drive_entries *entries, struct error *error);

/*
 * -ENOENT where there is nothing to open, as in a directory with no container; -ENODEV if it cannot be a drive; -EROFS
 * if it is write-protected.
 */
int drive_open(int directory, const char *name, bool writable, struct drive **drive, struct error *error);
void drive_close(struct drive *drive);

/* Keeps other programs off the drive until it is closed. -EBUSY if one has it. */
int drive_lock(struct drive *drive, struct error *error);

/*
 * Carries out the transfers, in parallel across drives, and sets each one's result. Each drive's transfers must be
 * adjacent in the array. If nothing answers for `timeout_ms`, those outstanding get -ETIMEDOUT. They may still land
 * later, so their pages stay held, and the contents of those being read must never be used.
 *
 * A result may be any errno at all, and says nothing about the pool: a pulled disk gives ENOSPC, a busy driver ENOMEM.
 */
void drives_transfer(struct transfer *transfers, size_t count, unsigned timeout_ms);

/* Whether all transfers that timed out have ended since. */
bool drive_is_drained(struct drive *drive);

/* Whether the kernel still has the drive, at its full size. Asks the drive itself nothing, so it may sleep on. */
bool drive_is_present(struct drive *drive);

/* What has become of the labels on a drive that still has one. */
enum label_damage { LABELS_PRISTINE, LABELS_TOUCHED, LABELS_GONE_FROM_FRONT };

/* Whether a member has since been formatted or partitioned for another use: 1, 0, or -EIO if it cannot be read. */
int drive_is_claimed(struct drive *drive, enum label_damage damage, unsigned timeout_ms);
/* Makes the partition table of a framed drive fit its size. A failure is only logged, since the pool needs no table. */
void drive_fit_frame(struct drive *drive);

/* Makes sure that writing these blocks of a sparse drive will need no more space beneath it. */
int drive_back(struct drive *drive, uint64_t block, uint64_t blocks, unsigned timeout_ms);

/* "io_uring" or "pread/pwrite". The simulator links its own. */
const char *drive_engine_name(void);
