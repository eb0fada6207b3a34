#include "tests/sim/disks.h"

#include "raid/drive/driver.h"
#include "raid/drive/geometry.h"
#include "tests/sim/glitch.h"
#include "tests/sim/scheduler.h"

#include <sys/mman.h>

enum { SECTOR_BYTES = 512 };

struct unflushed {
    struct unflushed *next;
    uint64_t block;
    size_t length;
    bool durable;
    uint8_t contents[]; /* the new bytes, then the old */
};

struct opened {
    struct drive drive;
    struct disk *disk;
    bool writable;
};

struct disk disks[MAX_DISKS];
unsigned disk_count;
void (*on_disk_event)(void);
static uint64_t transfers_left;
static bool transfer_failed;

static void *map_zeros(size_t bytes)
{
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    EXPECT(memory != MAP_FAILED, "no memory for a disk");
    return memory;
}

struct disk *disk_add(uint64_t size_bytes, enum drive_kind kind)
{
    EXPECT(disk_count < MAX_DISKS, "too many disks");
    struct disk *disk = &disks[disk_count];
    disk->model = (struct drive){.whole_bytes = size_bytes,
                                 .size_bytes = size_bytes,
                                 .identity = {disk_count},
                                 .kind = kind,
                                 .sparse = sim_one_in(3),
                                 .writes_through = !sim_one_in(3)};
    snprintf(disk->model.name, sizeof disk->model.name, "d%u", disk_count++);
    disk->plugged = true;
    disk->bytes = map_zeros(size_bytes);
    disk->bad_blocks = map_zeros(size_bytes / BLOCK_BYTES / 8 + 8);
    disk->newest = &disk->oldest;
    return disk;
}

unsigned count_suspects(void)
{
    unsigned count = 0;
    for (unsigned i = 0; i < disk_count; i++)
        count += disks[i].suspect;
    return count;
}

bool disk_has_label(const struct disk *disk)
{
    return disk->oldest || memcmp(disk->bytes, "ADAPTFS", 7) == 0;
}

static struct unflushed *copy_of_write(const struct transfer *transfer)
{
    size_t length = (size_t)transfer->count * BLOCK_BYTES;
    struct unflushed *write = malloc(sizeof *write + 2 * length);
    EXPECT(write, "no memory for a write");
    *write = (struct unflushed){.block = transfer->block, .length = length};
    pages_to_bytes(transfer->pages, write->contents, length);
    return write;
}

static void land(struct disk *disk, struct unflushed *write)
{
    uint8_t *target = disk->bytes + write->block * BLOCK_BYTES;
    memcpy(write->contents + write->length, target, write->length);
    memcpy(target, write->contents, write->length);
    for (uint64_t block = write->block; block < write->block + write->length / BLOCK_BYTES; block++) {
        disk->bad_blocks[block / 64] &= ~(1ULL << block % 64);
        disk->touched[disk->touched_count++ % COUNT_OF(disk->touched)] = block;
        disk->written_blocks++;
    }
    write->next = NULL;
    *disk->newest = write;
    disk->newest = &write->next;
}

static void forget_unflushed(struct disk *disk)
{
    for (struct unflushed *write; (write = disk->oldest); free(write))
        disk->oldest = write->next;
    disk->newest = &disk->oldest;
}

void disk_lose_cache(struct disk *disk)
{
    ARRAY(struct unflushed *) writes = {0};
    for (struct unflushed *write = disk->oldest; write; write = write->next)
        EXPECT(ARRAY_APPEND(&writes, write) == 0, "no memory");
    for (size_t i = writes.count; i-- > 0;)
        memcpy(disk->bytes + writes.items[i]->block * BLOCK_BYTES, writes.items[i]->contents + writes.items[i]->length,
               writes.items[i]->length);
    ARRAY_FREE(&writes);
    uint64_t percent_lost = sim_below(3) * 50;
    for (const struct unflushed *write = disk->oldest; write; write = write->next) {
        bool torn = sim_one_in(6), lost = sim_below(100) < percent_lost;
        for (size_t at = 0; at < write->length; at += SECTOR_BYTES)
            if (write->durable || !(torn ? sim_one_in(2) : lost))
                memcpy(disk->bytes + write->block * BLOCK_BYTES + at, write->contents + at, SECTOR_BYTES);
    }
    forget_unflushed(disk);
}

static void land_late_writes(struct disk *disk)
{
    for (struct unflushed *write; (write = disk->late);) {
        disk->late = write->next;
        land(disk, write);
    }
}

static bool hangs(const struct disk *disk)
{
    return disk->state == DISK_HUNG || glitch_hangs(disk) || monotonic_ns() < disk->stuck_until_ns;
}

void disk_set_state(struct disk *disk, enum disk_state state)
{
    static const char *const names[] = {"works", "dies", "hangs", "lies"};
    sim_note("%s %s", disk->model.name, names[state]);
    land_late_writes(disk);
    disk->state = state;
    disk->suspect |= state != DISK_OK;
    disk->deceived |= state == DISK_LYING;
}

void disk_spoil_block(struct disk *disk, uint64_t block)
{
    disk->suspect = disk->deceived = true;
    disk->bad_blocks[block / 64] |= 1ULL << block % 64;
}

bool disk_block_is_bad(const struct disk *disk, uint64_t block)
{
    return disk->bad_blocks[block / 64] >> block % 64 & 1;
}

void disk_rot(struct disk *disk, unsigned blocks)
{
    sim_note("%s rots", disk->model.name);
    disk->suspect = disk->deceived = true;
    while (blocks-- > 0 && disk->touched_count > 0) {
        uint64_t block = disk->touched[sim_below(MIN(disk->touched_count, COUNT_OF(disk->touched)))];
        if (sim_one_in(3))
            disk_spoil_block(disk, block);
        else
            disk->bytes[block * BLOCK_BYTES + sim_below(BLOCK_BYTES)] ^= (uint8_t)(1 + sim_below(255));
    }
}

void disks_lose_power(void)
{
    transfers_left = 0;
    glitch_lose_power();
    for (struct disk *disk = disks; disk < disks + disk_count; disk++) {
        disk_lose_cache(disk);
        disk->late = NULL;
        disk->locked_by = NULL;
    }
}

int drive_list(int directory, struct drive_entries *entries, struct error *error)
{
    (void)directory;
    for (unsigned i = 0; i < disk_count; i++) {
        struct drive_entry entry = {.version = disks[i].written_blocks};
        memcpy(entry.name, disks[i].model.name, sizeof entry.name);
        if (disks[i].plugged && ARRAY_APPEND(entries, entry) != 0)
            return FAIL(error, ENOMEM, "out of memory");
    }
    return 0;
}

static int disk_open(int directory, const char *name, bool writable, struct drive **drive, struct error *error)
{
    (void)directory;
    for (struct disk *disk = disks; disk < disks + disk_count; disk++) {
        if (!disk->plugged || glitch_hides(disk) || strcmp(disk->model.name, name) != 0)
            continue;
        struct opened *opened = mem_alloc(sizeof *opened);
        if (!opened)
            return FAIL(error, ENOMEM, "out of memory");
        *opened = (struct opened){disk->model, disk, writable};
        *drive = &opened->drive;
        return 0;
    }
    return FAIL(error, ENOENT, "there is no %s", name);
}

static struct opened *opened_of(struct drive *drive)
{
    return CONTAINER_OF(drive, struct opened, drive);
}

static void disk_close(struct drive *drive)
{
    struct opened *opened = opened_of(drive);
    if (opened->disk->locked_by == opened)
        opened->disk->locked_by = NULL;
    free(opened);
}

static int disk_lock(struct drive *drive, struct error *error)
{
    struct disk *disk = opened_of(drive)->disk;
    if (disk->locked_by)
        return FAIL(error, EBUSY, "%s is in use", drive->name);
    disk->locked_by = opened_of(drive);
    return 0;
}

static bool disk_is_drained(struct drive *drive)
{
    struct disk *disk = opened_of(drive)->disk;
    if (!hangs(disk))
        land_late_writes(disk);
    return disk->late == NULL;
}

static bool disk_is_present(struct drive *drive)
{
    return opened_of(drive)->disk->plugged && !glitch_hides(opened_of(drive)->disk);
}

static void disk_fit_frame(struct drive *drive)
{
    sim_fail("%s has no frame", drive->name);
}

static int disk_back(struct drive *drive, uint64_t block, uint64_t blocks, unsigned timeout_ms)
{
    (void)timeout_ms;
    struct disk *disk = opened_of(drive)->disk;
    EXPECT(!drive->sparse || block <= disk->backed_blocks, "%s is backed with a gap before block %llu", drive->name,
           (unsigned long long)block);
    disk->backed_blocks = MAX(disk->backed_blocks, block + blocks);
    return 0;
}

const char *drive_engine_name(void)
{
    return "simulated";
}

static int read_blocks(struct disk *disk, const struct transfer *transfer)
{
    for (unsigned i = 0; i < transfer->count; i++) {
        uint64_t block = transfer->drive->start_block + transfer->block + i;
        if (disk_block_is_bad(disk, block)) {
            disk->bad_reads++;
            disk->stuck_until_ns = disk->bad_manner == BAD_BLOCKS_HANG_THE_DISK ? monotonic_ns() + 5 * NS_PER_S : 0;
            return disk->bad_manner == BAD_BLOCKS_FAIL ? -EIO : -ETIMEDOUT;
        }
        memcpy(transfer->pages[i], disk->bytes + block * BLOCK_BYTES, BLOCK_BYTES);
    }
    return 0;
}

static void write_blocks(struct disk *disk, const struct transfer *transfer)
{
    bool is_backed = !disk->model.sparse || transfer->block + transfer->count <= disk->backed_blocks ||
                     transfer->block >= label_block(disk->model.size_bytes, 2);
    EXPECT(is_backed, "block %llu of %s is written with no space beneath it", (unsigned long long)transfer->block,
           disk->model.name);
    struct unflushed *write = copy_of_write(transfer);
    land(disk, write);
    if (on_disk_event)
        on_disk_event();
    write->durable = transfer->op == TRANSFER_WRITE_THROUGH;
}

static void flush(struct disk *disk)
{
    if (on_disk_event && disk->oldest)
        on_disk_event();
    forget_unflushed(disk);
}

static int carry_out(const struct transfer *transfer)
{
    struct disk *disk = opened_of(transfer->drive)->disk;
    EXPECT(transfer->op == TRANSFER_READ || opened_of(transfer->drive)->writable, "a read-only drive is written");
    EXPECT((transfer->block + transfer->count) * BLOCK_BYTES <= disk->model.size_bytes,
           "I/O beyond the end of a drive");
    if (transfers_left > 0 && --transfers_left == 0) {
        sim_note("a transfer to %s fails", disk->model.name);
        transfer_failed = disk->suspect = true;
        if (transfer->op == TRANSFER_FLUSH)
            disk_lose_cache(disk);
        return -EIO;
    }
    int glitch = glitch_meet(disk, transfer);
    if (glitch != 0 && on_disk_event)
        on_disk_event();
    if (!hangs(disk))
        land_late_writes(disk);
    if (hangs(disk) && disk->state != DISK_DEAD && transfer->op != TRANSFER_READ && transfer->count > 0) {
        struct unflushed *write = copy_of_write(transfer);
        write->next = disk->late;
        disk->late = write;
    }
    if (hangs(disk) || glitch != 0 || disk->state == DISK_DEAD || !disk->plugged)
        return hangs(disk) ? -ETIMEDOUT : glitch ? glitch : -EIO;
    if (transfer->op == TRANSFER_READ)
        return read_blocks(disk, transfer);
    if (disk->state != DISK_LYING)
        transfer->op == TRANSFER_FLUSH ? flush(disk) : write_blocks(disk, transfer);
    return 0;
}

/* Drives work side by side, so the transfers end in any order, and other threads run in between. */
static void disks_finish(void *flight, struct transfer *transfers, size_t count, unsigned timeout_ms)
{
    (void)flight;
    static const size_t strides[] = {1, 7919, 104729};
    size_t stride = strides[sim_below(COUNT_OF(strides))], start = sim_below(count);
    bool timed_out = false;
    for (size_t i = 0; i < count; i++) {
        struct transfer *transfer = &transfers[(start + i * stride) % count];
        if (i == 0 || sim_one_in(4))
            sim_sleep(sim_below(sim_one_in(50) ? 50 * NS_PER_MS : NS_PER_MS));
        transfer->result = carry_out(transfer);
        transfer->ended_ns = monotonic_ns();
        if (transfer->result != 0)
            transfer->drive->stumbled = true;
        timed_out |= transfer->result == -ETIMEDOUT;
        for (unsigned page = 0; transfer->result != 0 && transfer->op == TRANSFER_READ && page < transfer->count;
             page++)
            memset(transfer->pages[page], 0x5a, BLOCK_BYTES);
    }
    if (timed_out)
        sim_sleep(timeout_ms * NS_PER_MS);
}

static const struct driver disk_driver = {
    .open = disk_open,
    .close = disk_close,
    .finish = disks_finish,
    .lock = disk_lock,
    .is_drained = disk_is_drained,
    .is_present = disk_is_present,
    .fit_frame = disk_fit_frame,
    .back = disk_back,
};

const struct driver *const drivers[MAX_DRIVERS] = {&disk_driver};

void fail_transfer(uint64_t number)
{
    transfers_left = number;
}

bool transfer_has_failed(void)
{
    return transfer_failed;
}
