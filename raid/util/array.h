/* Growing arrays. A zeroed one is empty; the owner frees `items`, and locks. */
#pragma once

#include "raid/util/os.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define ARRAY(type) \
    struct { \
        type *items; \
        size_t count, capacity; \
    }

/* Both evaluate to 0 or -ENOMEM. After ARRAY_RESERVE, that many appends cannot fail. */
#define ARRAY_RESERVE(array, more) \
    array_grow(&(array)->items, &(array)->capacity, (array)->count + (more), sizeof *(array)->items)
#define ARRAY_APPEND(array, ...) \
    (ARRAY_RESERVE(array, 1) ? -ENOMEM : ((array)->items[(array)->count++] = (__VA_ARGS__), 0))

#define ARRAY_FREE(array) (free((array)->items), (array)->items = NULL, (array)->count = (array)->capacity = 0)

#define ARRAY_SORT(array, compare) \
    ((array)->count > 1 ? qsort((array)->items, (array)->count, sizeof *(array)->items, compare) : (void)0)

#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

static inline int array_grow(void *items_pointer, size_t *capacity, size_t wanted, size_t item_bytes)
{
    if (wanted <= *capacity)
        return 0;
    void *items;
    size_t larger = MAX(wanted, MAX(8, *capacity * 2));
    memcpy(&items, items_pointer, sizeof items);
    items = mem_resize(items, larger * item_bytes);
    if (!items)
        return -ENOMEM;
    memcpy(items_pointer, &items, sizeof items);
    *capacity = larger;
    return 0;
}
