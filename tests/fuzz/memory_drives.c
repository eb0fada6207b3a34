#include "tests/fuzz/memory_drives.h"

#include "tests/unit/image_pool.h"

enum { DRIVE_BLOCKS = MIN_DRIVE_BYTES / BLOCK_BYTES };

static uint8_t *saved[IMAGE_COUNT][DRIVE_BLOCKS], *changed[IMAGE_COUNT][DRIVE_BLOCKS];
static ARRAY(size_t) changes;

void memory_drives_save(void)
{
    for (size_t i = 0; i < changes.count; i++) {
        size_t member = changes.items[i] / DRIVE_BLOCKS, block = changes.items[i] % DRIVE_BLOCKS;
        uint8_t *older = saved[member][block];
        saved[member][block] = changed[member][block];
        changed[member][block] = older;
    }
    memory_drives_restore();
}

void memory_drives_restore(void)
{
    while (changes.count > 0) {
        size_t change = changes.items[--changes.count];
        free(changed[change / DRIVE_BLOCKS][change % DRIVE_BLOCKS]);
        changed[change / DRIVE_BLOCKS][change % DRIVE_BLOCKS] = NULL;
    }
}

int drive_list(int directory, struct drive_entries *entries, struct error *error)
{
    (void)directory, (void)error;
    for (int member = 0; member < IMAGE_COUNT; member++)
        MUST(ARRAY_APPEND(entries, (struct drive_entry){.name = {'d', (char)('0' + member)}}) == 0);
    return 0;
}

int drive_open(int directory, const char *name, bool writable, struct drive **drive, struct error *error)
{
    (void)directory, (void)writable, (void)error;
    MUST(*drive = mem_alloc(sizeof **drive));
    **drive = (struct drive){.name = {'d', name[1]},
                             .whole_bytes = MIN_DRIVE_BYTES,
                             .size_bytes = MIN_DRIVE_BYTES,
                             .identity = {name[1] - '0'}};
    return 0;
}

void drive_close(struct drive *drive)
{
    free(drive);
}

int drive_lock(struct drive *drive, struct error *error)
{
    (void)drive, (void)error;
    return 0;
}

static void transfer_block(enum transfer_op op, size_t member, size_t block, struct page *page)
{
    MUST(block < DRIVE_BLOCKS);
    uint8_t **newer = &changed[member][block], *older = saved[member][block];
    if (op == TRANSFER_READ) {
        memcpy(page->bytes, *newer ? *newer : older ? older : zero_page->bytes, BLOCK_BYTES);
        return;
    }
    if (!*newer)
        MUST((*newer = malloc(BLOCK_BYTES)) && ARRAY_APPEND(&changes, member * DRIVE_BLOCKS + block) == 0);
    memcpy(*newer, page->bytes, BLOCK_BYTES);
}

void drives_transfer(struct transfer *transfers, size_t count, unsigned timeout_ms)
{
    (void)timeout_ms;
    for (struct transfer *transfer = transfers; count-- > 0; transfer++) {
        for (unsigned i = 0; i < transfer->count; i++)
            transfer_block(transfer->op, transfer->drive->identity[0],
                           transfer->drive->start_block + transfer->block + i, transfer->pages[i]);
        transfer->result = 0;
    }
}

bool drive_is_drained(struct drive *drive)
{
    (void)drive;
    return true;
}

int drive_back(struct drive *drive, uint64_t block, uint64_t blocks, unsigned timeout_ms)
{
    (void)drive, (void)block, (void)blocks, (void)timeout_ms;
    return 0;
}

bool drive_is_present(struct drive *drive)
{
    (void)drive;
    return true;
}

int drive_is_claimed(struct drive *drive, enum label_damage damage, unsigned timeout_ms)
{
    (void)drive, (void)damage, (void)timeout_ms;
    return 0;
}

void drive_fit_frame(struct drive *drive)
{
    (void)drive;
}
