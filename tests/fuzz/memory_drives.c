#include "tests/fuzz/memory_drives.h"

#include "raid/drive/driver.h"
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

static int memory_open(int directory, const char *name, bool writable, struct drive **drive, struct error *error)
{
    (void)directory, (void)writable, (void)error;
    MUST(*drive = mem_alloc(sizeof **drive));
    **drive = (struct drive){.name = {'d', name[1]},
                             .whole_bytes = MIN_DRIVE_BYTES,
                             .size_bytes = MIN_DRIVE_BYTES,
                             .identity = {name[1] - '0'}};
    return 0;
}

static void memory_close(struct drive *drive)
{
    free(drive);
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

static void memory_finish(void *flight, struct transfer *transfers, size_t count, unsigned timeout_ms)
{
    (void)flight, (void)timeout_ms;
    for (struct transfer *transfer = transfers; count-- > 0; transfer++) {
        for (unsigned i = 0; i < transfer->count; i++)
            transfer_block(transfer->op, transfer->drive->identity[0],
                           transfer->drive->start_block + transfer->block + i, transfer->pages[i]);
        transfer->result = 0;
    }
}

static const struct driver memory_driver = {.open = memory_open, .close = memory_close, .finish = memory_finish};

const struct driver *const drivers[MAX_DRIVERS] = {&memory_driver};
