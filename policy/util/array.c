#include "policy/util/array.h"

#include <stdint.h>
#include <sys/mman.h>

enum { HUGE_PAGE_BYTES = 2 << 20 };

void *array_new_table(size_t count, size_t item_bytes)
{
    char *items = array_new(count, item_bytes);
    if (!items)
        return NULL;
    size_t bytes = count * item_bytes, skipped = -(uintptr_t)items % HUGE_PAGE_BYTES;
    if (bytes >= skipped + HUGE_PAGE_BYTES) /* only advice, so a refusal changes nothing */
        (void)madvise(items + skipped, (bytes - skipped) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES, MADV_HUGEPAGE);
    return items;
}
