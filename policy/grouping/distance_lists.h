/*
 * For each item, the items nearest to it: a sparse stand-in for the matrix of all distances.
 *
 * Around every use of an item lies a list of points: those within a range of time, or so many levels before and
 * after. The time between two items is the mean, over the uses of one, of the time to the other's nearest point in
 * that list; a list without the other counts as the whole reach. The mean is divided by what chance
 * would give, and the larger of the two directions is taken, so an item that is used all the time is near to nothing.
 * No state, no locks.
 */
#pragma once

#include "policy/grouping/groups.h"
#include "policy/grouping/points.h"
#include "policy/miners/adjacency.h"

enum { MAX_LIST_ITEMS = MAX_GROUP_ITEMS - 1, MAX_LEVELS = 32 };

struct list_shape {
    double reach_ns;  /* the range; for levelled lists, the most that a time counts for */
    unsigned levels;  /* 0 for ranged lists, which stop at MAX_LEVELS */
    unsigned support; /* the fewest lists that a pair must be in */
    double radius;    /* the furthest distance kept, as a share of the reach */
};

/* Ranged for a dense history, and levelled for a sparse one. */
struct list_shape choose_list_shape(const struct points *points, double radius);

/*
 * Each item's neighbours, nearest first, at most MAX_LIST_ITEMS, and mutual. A weight is a distance, as a share of
 * the reach. Returns 0 or -ENOMEM; the caller frees `lists` with adjacency_free() either way.
 */
int distance_lists_build(const struct points *points, struct list_shape shape, struct adjacency *lists);
