#include "raid/pool/backlog.h"

#include <assert.h>

int backlog_promise(struct backlog *backlog, size_t blocks)
{
    int result = ARRAY_RESERVE(backlog, backlog->promised + blocks);
    backlog->promised += result ? 0 : blocks;
    return result;
}

void backlog_keep(struct backlog *backlog, uint64_t block, struct page *const *pages, unsigned count)
{
    assert(backlog->count + count <= backlog->capacity);
    for (unsigned i = 0; i < count; i++)
        backlog->items[backlog->count++] = (struct kept_block){.block = block + i, .page = page_hold(pages[i])};
}

void backlog_release(struct backlog *backlog, uint64_t mark)
{
    if (mark <= backlog->released)
        return;
    size_t count = (size_t)MIN(mark - backlog->released, backlog->count);
    struct page *pages[MAX_TRANSFER_PAGES];
    for (size_t done = 0, part; done < count; done += part) {
        part = MIN(count - done, COUNT_OF(pages));
        for (size_t i = 0; i < part; i++)
            pages[i] = backlog->items[done + i].page;
        pages_release(pages, part);
    }
    backlog->released += count;
    backlog->count -= count;
    if (backlog->count > 0)
        memmove(backlog->items, backlog->items + count, backlog->count * sizeof *backlog->items);
}

void backlog_destroy(struct backlog *backlog)
{
    backlog_release(backlog, backlog_mark(backlog));
    ARRAY_FREE(backlog);
}

int backlog_copy(const struct backlog *backlog, struct backlog *copy)
{
    *copy = (struct backlog){.released = backlog->released};
    if (ARRAY_RESERVE(copy, backlog->count) != 0)
        return -ENOMEM;
    for (size_t i = 0; i < backlog->count; i++)
        copy->items[copy->count++] = (struct kept_block){backlog->items[i].block, page_hold(backlog->items[i].page), i};
    return 0;
}

static int by_block_and_newest_first(const void *left, const void *right)
{
    const struct kept_block *a = left, *b = right;
    return a->block != b->block ? COMPARE(a->block, b->block) : COMPARE(b->turn, a->turn);
}

/* Returns the number of transfers. */
static size_t gather(const struct backlog *sorted, struct drive *drive, struct transfer *writes, struct page **pages)
{
    size_t count = 0;
    for (const struct kept_block *kept = sorted->items; kept < sorted->items + sorted->count; kept++) {
        if (count > 0 && kept->block == kept[-1].block)
            continue;
        if (count == 0 || kept->block != kept[-1].block + 1 || writes[count - 1].count == MAX_TRANSFER_PAGES)
            writes[count++] =
                (struct transfer){.drive = drive, .op = TRANSFER_WRITE, .block = kept->block, .pages = pages};
        *pages++ = kept->page;
        writes[count - 1].count++;
    }
    return count;
}

int backlog_write(struct backlog *copy, struct drive *drive, unsigned timeout_ms)
{
    if (copy->count == 0)
        return 0;
    struct transfer *writes = mem_resize(NULL, copy->count * (sizeof *writes + sizeof(struct page *)));
    if (!writes)
        return -ENOMEM;
    ARRAY_SORT(copy, by_block_and_newest_first);
    size_t count = gather(copy, drive, writes, (struct page **)(writes + copy->count));
    drives_transfer(writes, count, timeout_ms);
    struct transfer flush = {.drive = drive, .op = TRANSFER_FLUSH};
    for (size_t i = 0; i < count && flush.result == 0; i++)
        flush.result = writes[i].result;
    free(writes);
    if (flush.result == 0)
        drives_transfer(&flush, 1, timeout_ms);
    return flush.result ? -EIO : 0;
}
