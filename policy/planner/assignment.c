/* The Hungarian method: rows are added one by one, each along the shortest augmenting path. Cubic in the size. */
#include "policy/planner/assignment.h"

#include <assert.h>

enum { NONE = MAX_PLAN_DRIVES };

/* Prices keep every cost, less its row's and its column's, at or above zero; and at zero where the two are matched. */
struct matching {
    const int64_t *costs;
    unsigned size;
    int64_t row_price[MAX_PLAN_DRIVES], column_price[MAX_PLAN_DRIVES];
    unsigned row_of[MAX_PLAN_DRIVES];
    unsigned *column_of;
};

struct paths {
    int64_t distance[MAX_PLAN_DRIVES]; /* by column, as are the others */
    unsigned from_row[MAX_PLAN_DRIVES];
    bool reached[MAX_PLAN_DRIVES];
};

/* One step of Dijkstra's search, out of a row that lies `distance` away. Returns the nearest column not yet reached. */
static unsigned reach_from(const struct matching *matching, struct paths *paths, unsigned row, int64_t distance)
{
    unsigned nearest = NONE;
    for (unsigned column = 0; column < matching->size; column++) {
        if (paths->reached[column])
            continue;
        int64_t through = distance + matching->costs[row * matching->size + column] - matching->row_price[row] -
                          matching->column_price[column];
        if (through < paths->distance[column]) {
            paths->distance[column] = through;
            paths->from_row[column] = row;
        }
        if (nearest == NONE || paths->distance[column] < paths->distance[nearest])
            nearest = column;
    }
    assert(nearest != NONE);
    paths->reached[nearest] = true;
    return nearest;
}

static void add_row(struct matching *matching, unsigned added)
{
    struct paths paths = {0};
    for (unsigned column = 0; column < matching->size; column++)
        paths.distance[column] = INT64_MAX;
    unsigned end = reach_from(matching, &paths, added, 0);
    while (matching->row_of[end] != NONE)
        end = reach_from(matching, &paths, matching->row_of[end], paths.distance[end]);

    matching->row_price[added] += paths.distance[end];
    for (unsigned column = 0; column < matching->size; column++) {
        if (!paths.reached[column] || column == end)
            continue;
        int64_t slack = paths.distance[end] - paths.distance[column];
        matching->row_price[matching->row_of[column]] += slack;
        matching->column_price[column] -= slack;
    }
    for (unsigned column = end; column != NONE;) {
        unsigned row = paths.from_row[column], freed = matching->column_of[row];
        matching->row_of[column] = row;
        matching->column_of[row] = column;
        column = freed;
    }
}

void cheapest_assignment(const int64_t *costs, unsigned size, unsigned *column_of_row)
{
    assert(size <= MAX_PLAN_DRIVES);
    struct matching matching = {.costs = costs, .size = size, .column_of = column_of_row};
    for (unsigned i = 0; i < size; i++)
        matching.row_of[i] = column_of_row[i] = NONE;
    for (unsigned row = 0; row < size; row++)
        add_row(&matching, row);
}
