/* Arrays on the heap. The caller owns them, and frees them with free(). No state, no locks. */
#pragma once

#include <stddef.h>
#include <stdlib.h>

/* Zeroed. NULL always means that memory ran out, even for a count of zero. */
static inline void *array_new(size_t count, size_t item_bytes)
{
    return calloc(count ? count : 1, item_bytes);
}

/* The same, for an array that is read at random all over: it asks for huge pages, which spare the TLB. */
void *array_new_table(size_t count, size_t item_bytes);

/* Returns `items`, moved if need be to hold `wanted` items; or NULL, leaving `items` and `*capacity` as they were. */
static inline void *array_grow(void *items, size_t *capacity, size_t wanted, size_t item_bytes)
{
    if (items && wanted <= *capacity)
        return items;
    size_t larger = *capacity ? 2 * *capacity : 16;
    if (larger < wanted)
        larger = wanted;
    void *grown = reallocarray(items, larger, item_bytes);
    if (grown)
        *capacity = larger;
    return grown;
}

/* For qsort: -1, 0 or 1. */
#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))
