/* How far two partitions of the same items agree. No state, no locks. */
#pragma once

#include <stdint.h>

/*
 * The share of all pairs of items that are together in both partitions or apart in both, from 0 to 1; negative if
 * memory ran out. Items with the same label are together, and one labelled NO_ID is alone.
 */
double rand_index(const uint32_t *labels, const uint32_t *other_labels, uint32_t item_count);
