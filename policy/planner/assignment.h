/* The cheapest one-to-one assignment of rows to columns: a min-cost flow with unit capacities. No state, no locks. */
#pragma once

#include "policy/planner/planner.h"

/* `costs` is `size` rows of `size`, at most MAX_PLAN_DRIVES. The sum of any `size` of them must be below 2^62. */
void cheapest_assignment(const int64_t *costs, unsigned size, unsigned *column_of_row);
