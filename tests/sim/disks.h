/*
 * Simulated disks: the simulator's only driver. Each has a volatile cache, and can die, hang, lie, rot and lose
 * power.
 *
 * A disk is `suspect` from its first fault until the scenario has repaired it. The promises hold while at most two are.
 */
#pragma once

#include "raid/drive/drive.h"

enum { MAX_DISKS = 24 };
enum disk_state { DISK_OK, DISK_DEAD, DISK_HUNG, DISK_LYING };

struct disk {
    struct drive model;
    bool plugged, suspect;
    bool deceived; /* it has returned success for what it did not do, so nobody can know what it lacks */
    enum disk_state state;
    uint8_t *bytes;
    uint64_t backed_blocks, *bad_blocks;
    struct opened *locked_by;
    struct unflushed *oldest, **newest, *late;
    uint64_t written_blocks;
    enum { BAD_BLOCKS_FAIL, BAD_BLOCKS_TIME_OUT, BAD_BLOCKS_HANG_THE_DISK } bad_manner;
    unsigned bad_reads;
    uint64_t stuck_until_ns; /* by such a block */
    uint64_t touched[4096];  /* some blocks that have been written, for rot to pick from */
    unsigned touched_count;
};

extern struct disk disks[MAX_DISKS];
extern unsigned disk_count;
/* Called when a write has reached a cache, and before a flush takes effect. */
extern void (*on_disk_event)(void);

struct disk *disk_add(uint64_t size_bytes, enum drive_kind kind);
void disk_set_state(struct disk *disk, enum disk_state state);
/* Garbles some written blocks, and makes others unreadable until they are written again. */
void disk_rot(struct disk *disk, unsigned blocks);
void disk_spoil_block(struct disk *disk, uint64_t block);
bool disk_block_is_bad(const struct disk *disk, uint64_t block);
/* Each unflushed write is kept, lost or torn. */
void disk_lose_cache(struct disk *disk);
bool disk_has_label(const struct disk *disk);
unsigned count_suspects(void);

/* Every disk loses its cache, and every drive is closed. */
void disks_lose_power(void);

/* The transfer with this number, counted from now, fails. 0 for none. */
void fail_transfer(uint64_t number);
bool transfer_has_failed(void);
