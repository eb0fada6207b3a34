/*
 * A history as points in time and offset, and the distance between two of them.
 *
 * An item is what a request starts at: a chunk, read or written. Each structure owns its arrays. No locks.
 */
#pragma once

#include "policy/miners/miner.h"

/* Numbered in order of first appearance, so that a group's members sort roughly as they are used. */
struct items {
    struct id_map first_chunks;   /* `first_chunks.count` is the number of items */
    struct mined_extent *extents; /* by item: its latest request */
    size_t capacity;
};

#define EMPTY_ITEMS ((struct items){.first_chunks = ID_MAP(struct mined_extent)})

/* The item that the extent starts at, or NO_ID. */
uint32_t item_of(const struct items *items, struct mined_extent extent);
void items_free(struct items *items);

struct point {
    uint64_t time_ns;
    uint32_t item;
};

/* In order of time. A run of requests for one item is one point. */
struct points {
    struct point *at;
    size_t count;
    const struct items *items;
    double span_chunks; /* the highest offset; items of different files are this far apart */
    uint64_t window_ns; /* the neighbourhood that the user chose, or 0 */
};

/* Adds the history's items to `items`. The caller frees `points->at`, even after -ENOMEM. */
int points_from_history(struct history history, uint64_t window_ns, struct items *items, struct points *points);

/* The distance, above zero, within which successive points from `first` to just before `end` belong together. */
double neighbourhood_ns(const struct points *points, size_t first, size_t end);

/* How long so many successive gaps usually take together. */
double median_span_ns(const struct points *points, size_t levels);

/* The offset's weight, at which the whole span counts as a quarter of `scale_ns`: a working set may be scattered. */
double offset_scale(const struct points *points, double scale_ns);

/* sqrt(time^2 + oscale * offset^2), with the offset in chunks. */
double distance_ns(const struct points *points, double oscale, double time_gap_ns, uint32_t item, uint32_t other);
