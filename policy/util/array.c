#include "policy/util/array.h"

#include <string.h>
#include <sys/mman.h>

enum { HUGE_PAGE_BYTES = 2 << 20 };

void *array_new_table(size_t count, size_t item_bytes)
{
    size_t bytes;
    if (__builtin_mul_overflow(count, item_bytes, &bytes) || bytes < HUGE_PAGE_BYTES / 2 ||
        __builtin_add_overflow(bytes, -bytes % HUGE_PAGE_BYTES, &bytes))
        return array_new(count, item_bytes);
    void *items = aligned_alloc(HUGE_PAGE_BYTES, bytes);
    if (!items)
        return NULL;
    (void)madvise(items, bytes, MADV_HUGEPAGE); /* only advice, so a refusal changes nothing */
    return memset(items, 0, bytes);
}
