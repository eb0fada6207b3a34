/*
 * The ways of finding groups, after Wildani and Miller (ACM Transactions on Storage 12(2), 2016).
 *
 * No state, no locks. All return 0 or -ENOMEM.
 */
#pragma once

#include "policy/grouping/distance_lists.h"

/* These two cut the stream of points into runs, and fill the empty `grouping`. */
int group_by_neighbourhood(const struct points *points, struct grouping *grouping);
int group_by_windows(const struct points *points, struct grouping *grouping);

/* These three partition the items by their distance lists. `labels` starts as labels_new() leaves it. */
int label_by_nearest_neighbours(const struct adjacency *lists, uint32_t item_count, uint32_t *labels);
int label_by_cliques(const struct adjacency *lists, uint32_t item_count, uint32_t *labels);
int label_by_strands(const struct adjacency *lists, uint32_t item_count, uint32_t *labels);
