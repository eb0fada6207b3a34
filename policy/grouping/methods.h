/*
 * The ways of finding groups, after Wildani and Miller (ACM Transactions on Storage 12(2), 2016).
 *
 * Where they differ from the paper, and why:
 *
 * - The distances of repeated meetings are averaged and divided by chance, not added up. Under a sum, a pair that meets
 *   often would end further apart than one that met once.
 * - The radius of nearest neighbours is a share of the distance by chance, not a multiple of the mean distance, since
 *   without noise the mean lies inside the true groups.
 * - Cliques are found by branch and bound with a limit on its steps, not size by size, so that the time is bounded.
 * - Bag-of-edges keeps well-tied side branches, not only paths, since chunks that are read all at once form a bush.
 * - A group's likelihood starts at its number of sightings, since a start that all groups share would rank nothing.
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
