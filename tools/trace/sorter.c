#include "tools/trace/sorter.h"

#include "policy/util/array.h"

#include <assert.h>

/* A total order, so that the result does not depend on the order of the lines. */
static bool earlier(const struct event *a, const struct event *b)
{
    if (a->time_ns != b->time_ns)
        return a->time_ns < b->time_ns;
    if (a->sequence != b->sequence)
        return a->sequence < b->sequence;
    return a->offset != b->offset ? a->offset < b->offset : a->device < b->device;
}

static void rise(struct event *heap, size_t at, struct event event)
{
    for (; at > 0 && earlier(&event, &heap[(at - 1) / 2]); at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    heap[at] = event;
}

static struct event pop_earliest(struct sorter *sorter)
{
    struct event *heap = sorter->heap, earliest = heap[0];
    size_t count = --sorter->heap_count, at = 0;
    for (size_t child = 1; child < count; at = child, child = 2 * at + 1) {
        child += child + 1 < count && earlier(&heap[child + 1], &heap[child]);
        heap[at] = heap[child];
    }
    rise(heap, at, heap[count]);
    return earliest;
}

bool sorter_add(struct sorter *sorter, struct event event)
{
    assert(sorter_count(sorter) < TRACE_REORDER_EVENTS);
    bool late = sorter->ring_in > sorter->ring_out &&
                earlier(&event, &sorter->ring[(sorter->ring_in - 1) % TRACE_REORDER_EVENTS]);
    struct event **events = late ? &sorter->heap : &sorter->ring;
    size_t at = late ? sorter->heap_count : sorter->ring_in % TRACE_REORDER_EVENTS;
    struct event *grown =
        array_grow(*events, late ? &sorter->heap_capacity : &sorter->ring_capacity, at + 1, sizeof event);
    if (!grown)
        return false;
    *events = grown;
    if (late)
        rise(grown, sorter->heap_count++, event);
    else
        grown[sorter->ring_in++ % TRACE_REORDER_EVENTS] = event;
    return true;
}

struct event sorter_take(struct sorter *sorter)
{
    assert(sorter_count(sorter) > 0);
    size_t oldest = sorter->ring_out % TRACE_REORDER_EVENTS;
    if (sorter->ring_out == sorter->ring_in || (sorter->heap_count > 0 && earlier(sorter->heap, &sorter->ring[oldest])))
        return pop_earliest(sorter);
    sorter->ring_out++;
    return sorter->ring[oldest];
}

void sorter_free(struct sorter *sorter)
{
    free(sorter->ring);
    free(sorter->heap);
    *sorter = (struct sorter){0};
}
