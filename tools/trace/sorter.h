/*
 * Puts block-layer events back in order of time. Those that arrive in order cost a step in a ring, and only the late
 * ones go through a heap.
 *
 * Zeroed is empty. It owns its memory, and holds up to TRACE_REORDER_EVENTS. No locks.
 */
#pragma once

#include "tools/trace/reader.h"

#include <stddef.h>

struct event {
    uint64_t time_ns, offset;
    uint32_t length, device, sequence;
    uint8_t action;
    bool write;
};

struct sorter {
    struct event *ring, *heap;
    uint64_t ring_in, ring_out;
    size_t heap_count, ring_capacity, heap_capacity;
};

static inline size_t sorter_count(const struct sorter *sorter)
{
    return sorter->ring_in - sorter->ring_out + sorter->heap_count;
}

/* Into a sorter that is not full. False if memory ran out. */
bool sorter_add(struct sorter *sorter, struct event event);

/* The earliest event of a sorter that is not empty. */
struct event sorter_take(struct sorter *sorter);

void sorter_free(struct sorter *sorter);
