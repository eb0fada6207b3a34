/*
 * Finding out whether a member has been formatted for another use. libblkid would wait for ever on a drive that hangs,
 * so it is shown a copy of the two ends, where all systems put their signatures.
 */
#include "raid/drive/claim.h"

#include "raid/drive/geometry.h"
#include "raid/drive/host.h"

#include <strings.h>
#include <sys/mman.h>
#include <unistd.h>

enum { HEAD_PIECES = 8, TAIL_PIECES = 3, PIECES = HEAD_PIECES + TAIL_PIECES, MOST_BAD_PIECES = 2, TRIES = 3 };

struct ends {
    int file; /* sparse, and as long as the part that they are the ends of */
    uint64_t size_bytes;
    blkid_probe probe;
};

static uint64_t piece_block(uint64_t size_bytes, unsigned piece)
{
    return piece < HEAD_PIECES ? piece * CHUNK_BLOCKS : size_bytes / BLOCK_BYTES - (PIECES - piece) * CHUNK_BLOCKS;
}

static int store_piece(const struct transfer *read, int file)
{
    for (unsigned i = 0; i < read->count; i++)
        if (pwrite(file, read->pages[i], BLOCK_BYTES, (off_t)((read->block + i) * BLOCK_BYTES)) != BLOCK_BYTES)
            return -ENOMEM;
    return 0;
}

/* Sets a bit in `failed` for each piece that could not be read. */
static int copy_pieces(struct drive *drive, struct ends *ends, unsigned timeout_ms, unsigned *failed)
{
    struct page *pages[PIECES * CHUNK_BLOCKS];
    struct transfer reads[PIECES];
    if (pages_alloc(pages, COUNT_OF(pages)) != 0)
        return -ENOMEM;
    for (unsigned piece = 0; piece < PIECES; piece++)
        reads[piece] = (struct transfer){.drive = drive,
                                         .op = TRANSFER_READ,
                                         .block = piece_block(ends->size_bytes, piece),
                                         .pages = pages + piece * CHUNK_BLOCKS,
                                         .count = CHUNK_BLOCKS};
    drives_transfer(reads, PIECES, timeout_ms);
    int result = 0;
    for (unsigned piece = 0; result == 0 && piece < PIECES; piece++) {
        *failed |= (unsigned)(reads[piece].result != 0) << piece;
        result = reads[piece].result ? 0 : store_piece(&reads[piece], ends->file);
    }
    pages_release(pages, COUNT_OF(pages));
    return result;
}

/* A piece is left blank only if it is bad: it failed each time, while most of the others were read. */
static int copy_ends(struct drive *drive, struct ends *ends, unsigned timeout_ms)
{
    unsigned unread = (1U << PIECES) - 1;
    for (unsigned tries = 0; unread && tries < TRIES; tries++) {
        unsigned failed = 0;
        int result = copy_pieces(drive, ends, timeout_ms, &failed);
        if (result != 0 || count_bits(failed) > MOST_BAD_PIECES)
            return result ? result : -EIO;
        unread &= failed;
    }
    return 0;
}

static int open_ends(struct drive *drive, unsigned timeout_ms, struct ends *ends)
{
    *ends = (struct ends){memfd_create("ends", MFD_CLOEXEC), drive->size_bytes, blkid_new_probe()};
    if (ends->file < 0 || !ends->probe || ftruncate(ends->file, (off_t)ends->size_bytes) != 0)
        return -ENOMEM;
    int result = ends->size_bytes < PIECES * CHUNK_BYTES ? 0 : copy_ends(drive, ends, timeout_ms);
    if (result == 0 && signatures_probe(ends->probe, ends->file, 0, 0) != 0)
        return -ENOMEM;
    if (result == 0 && host_of(drive)->sector_bytes)
        (void)blkid_probe_set_sectorsize(ends->probe, host_of(drive)->sector_bytes); /* only stores it */
    return result;
}

static void close_ends(struct ends *ends)
{
    blkid_free_probe(ends->probe);
    if (ends->file >= 0)
        (void)close(ends->file);
}

int signatures_probe(blkid_probe probe, int fd, uint64_t offset, uint64_t size_bytes)
{
    return blkid_probe_set_device(probe, fd, (blkid_loff_t)offset, (blkid_loff_t)size_bytes) ||
           blkid_probe_enable_partitions(probe, 1) ||
           blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_MAGIC) ||
           blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC);
}

bool table_is_our_frame(blkid_probe probe)
{
    blkid_partlist list = blkid_probe_get_partitions(probe);
    blkid_partition only =
        list && blkid_partlist_numof_partitions(list) == 1 ? blkid_partlist_get_partition(list, 0) : NULL;
    const char *type = only ? blkid_partition_get_type_string(only) : NULL;
    return type && !strcasecmp(type, PARTITION_TYPE) && blkid_partition_get_start(only) == FRAME_BYTES / 512;
}

/* The frame holds no data of users, so any signature in it counts. A table that a cut has made unreadable does not. */
static bool frame_is_claimed(const struct ends *ends)
{
    const char *type = NULL;
    if (blkid_do_probe(ends->probe) != 0)
        return false;
    if (blkid_probe_lookup_value(ends->probe, "PTTYPE", &type, NULL) == 0 && !strcmp(type, "PMBR"))
        return false;
    return !type || !table_is_our_frame(ends->probe);
}

/* Between the labels lie users' files, which may hold the image of any filesystem. */
static bool labels_are_claimed(const struct ends *ends, enum label_damage damage)
{
    enum { MOST_SIGNATURES = 64 };
    for (unsigned count = 0; count < MOST_SIGNATURES && blkid_do_probe(ends->probe) == 0; count++) {
        const char *at = NULL;
        if (damage == LABELS_GONE_FROM_FRONT)
            return true;
        if (blkid_probe_lookup_value(ends->probe, "SBMAGIC_OFFSET", &at, NULL) != 0 &&
            blkid_probe_lookup_value(ends->probe, "PTMAGIC_OFFSET", &at, NULL) != 0)
            continue;
        uint64_t block = strtoull(at, NULL, 10) / BLOCK_BYTES;
        if (block < LOG_START_BLOCK || block >= label_block(ends->size_bytes, 2))
            return true;
    }
    return false;
}

int host_is_claimed(struct drive *drive, enum label_damage damage, unsigned timeout_ms)
{
    struct ends ends;
    int result = 0;
    if (drive->start_block > 0) {
        drive_set_framed(drive, false);
        result = open_ends(drive, timeout_ms, &ends);
        result = result ? result : frame_is_claimed(&ends);
        close_ends(&ends);
        drive_set_framed(drive, true);
    }
    if (result != 0 || damage == LABELS_PRISTINE)
        return result;
    result = open_ends(drive, timeout_ms, &ends);
    result = result ? result : labels_are_claimed(&ends, damage);
    close_ends(&ends);
    return result;
}
