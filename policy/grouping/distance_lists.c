#include "policy/grouping/distance_lists.h"

#include "policy/util/array.h"

#include <errno.h>
#include <math.h>

enum { REACH_NEIGHBOURHOODS = 8, SUPPORT = 2 };

/* What the lists of the item in hand say of one other. */
struct tally {
    double time_ns;
    uint32_t lists;
    uint32_t latest_point; /* plus one: the centre of the last list that it was in */
};

struct builder {
    const struct points *points;
    struct list_shape shape;
    uint32_t *first_use, *next_use; /* chain the points of each item */
    uint32_t *uses;                 /* by item */
    struct tally *tallies;          /* by item */
    uint32_t *met;                  /* the items with a tally */
    size_t met_count, capacity;
};

struct list_shape choose_list_shape(const struct points *points, double radius)
{
    double range_ns = REACH_NEIGHBOURHOODS * neighbourhood_ns(points, 0, points->count);
    double levels_ns = median_span_ns(points, MAX_LEVELS);
    if (points->window_ns || range_ns >= levels_ns)
        return (struct list_shape){range_ns, 0, SUPPORT, radius};
    return (struct list_shape){levels_ns, MAX_LEVELS, SUPPORT, radius};
}

static void tally_point(struct builder *builder, uint32_t centre, uint32_t item, double gap_ns)
{
    struct tally *tally = &builder->tallies[item];
    if (item == builder->points->at[centre].item || tally->latest_point == centre + 1)
        return;
    if (tally->lists++ == 0)
        builder->met[builder->met_count++] = item;
    tally->time_ns += fmin(gap_ns, builder->shape.reach_ns);
    tally->latest_point = centre + 1;
}

/* Walks outwards in order of time, so that each item is met first at its nearest point. Returns the points met. */
static size_t tally_list(struct builder *builder, uint32_t centre)
{
    const struct point *at = builder->points->at;
    size_t levels = builder->shape.levels ? builder->shape.levels : MAX_LEVELS, before = centre, after = centre;
    size_t lowest = centre > levels ? centre - levels : 0, highest = centre + levels;
    if (highest >= builder->points->count)
        highest = builder->points->count - 1;
    while (before > lowest || after < highest) {
        uint64_t back_ns = before > lowest ? at[centre].time_ns - at[before - 1].time_ns : UINT64_MAX;
        bool forwards = after < highest && at[after + 1].time_ns - at[centre].time_ns <= back_ns;
        double gap_ns = (double)(forwards ? at[after + 1].time_ns - at[centre].time_ns : back_ns);
        if (!builder->shape.levels && gap_ns > builder->shape.reach_ns)
            break;
        tally_point(builder, centre, at[forwards ? ++after : --before].item, gap_ns);
    }
    return after - before;
}

/* Into a list that is kept nearest first. Returns its new length. */
static size_t insert_neighbour(struct neighbour *list, size_t length, struct neighbour neighbour)
{
    if (length == MAX_LIST_ITEMS && list[length - 1].weight <= neighbour.weight)
        return length;
    length += length < MAX_LIST_ITEMS;
    size_t at = length - 1;
    for (; at > 0 && list[at - 1].weight > neighbour.weight; at--)
        list[at] = list[at - 1];
    list[at] = neighbour;
    return length;
}

/* The mean time, as a share of the reach, to an item that falls at random so many times into a list. */
static double time_by_chance(double times_per_list)
{
    return -expm1(-times_per_list) / times_per_list;
}

/* The distances as this item sees them. Returns how many. */
static size_t list_item(struct builder *builder, uint32_t item, struct neighbour *list)
{
    const struct list_shape *shape = &builder->shape;
    double oscale = offset_scale(builder->points, shape->reach_ns);
    uint32_t uses = builder->uses[item];
    size_t length = 0, listed_points = 0;
    if (uses < shape->support)
        return 0;
    for (uint32_t point = builder->first_use[item]; point != NO_ID; point = builder->next_use[point])
        listed_points += tally_list(builder, point);
    double share_listed = (double)listed_points / uses / (double)builder->points->count;
    for (size_t i = 0; i < builder->met_count; i++) {
        uint32_t other = builder->met[i];
        struct tally tally = builder->tallies[other];
        builder->tallies[other] = (struct tally){0};
        double mean_ns = (tally.time_ns + (uses - tally.lists) * shape->reach_ns) / uses;
        if (tally.lists < shape->support || mean_ns > shape->radius * shape->reach_ns)
            continue;
        mean_ns /= time_by_chance(share_listed * builder->uses[other]);
        double distance = distance_ns(builder->points, oscale, mean_ns, item, other) / shape->reach_ns;
        if (distance <= shape->radius)
            length = insert_neighbour(list, length, (struct neighbour){other, (float)distance});
    }
    builder->met_count = 0;
    return length;
}

static int list_items(struct builder *builder, uint32_t item_count, struct adjacency *lists)
{
    for (uint32_t point = (uint32_t)builder->points->count; point-- > 0;) {
        uint32_t item = builder->points->at[point].item;
        builder->next_use[point] = builder->first_use[item];
        builder->first_use[item] = point;
        builder->uses[item]++;
    }
    for (uint32_t item = 0; item < item_count; item++) {
        size_t start = lists->first[item];
        struct neighbour *grown =
            array_grow(lists->neighbours, &builder->capacity, start + MAX_LIST_ITEMS, sizeof *grown);
        if (!grown)
            return -ENOMEM;
        lists->neighbours = grown;
        lists->first[item + 1] = start + list_item(builder, item, grown + start);
    }
    return 0;
}

/* Infinite if `item` does not list `other`. */
static float listed_distance(const struct adjacency *lists, uint32_t item, uint32_t other)
{
    for (size_t i = lists->first[item]; i < lists->first[item + 1]; i++)
        if (lists->neighbours[i].node == other)
            return lists->neighbours[i].weight;
    return INFINITY;
}

static void make_mutual(struct adjacency *lists, uint32_t item_count)
{
    for (uint32_t item = 0; item < item_count; item++)
        for (size_t i = lists->first[item]; i < lists->first[item + 1]; i++) {
            struct neighbour *neighbour = &lists->neighbours[i];
            neighbour->weight = fmaxf(neighbour->weight, listed_distance(lists, neighbour->node, item));
        }
    size_t from = 0;
    for (uint32_t item = 0; item < item_count; item++) {
        size_t length = 0;
        for (; from < lists->first[item + 1]; from++)
            if (isfinite(lists->neighbours[from].weight))
                length = insert_neighbour(lists->neighbours + lists->first[item], length, lists->neighbours[from]);
        lists->first[item + 1] = lists->first[item] + length;
    }
}

int distance_lists_build(const struct points *points, struct list_shape shape, struct adjacency *lists)
{
    uint32_t item_count = points->items->first_chunks.count;
    struct builder builder = {
        .points = points,
        .shape = shape,
        .first_use = labels_new(item_count),
        .next_use = labels_new((uint32_t)points->count),
        .uses = array_new(item_count, sizeof *builder.uses),
        .tallies = array_new(item_count, sizeof *builder.tallies),
        .met = array_new(item_count, sizeof *builder.met),
    };
    *lists = (struct adjacency){.first = array_new((size_t)item_count + 1, sizeof *lists->first)};
    bool allocated =
        builder.first_use && builder.next_use && builder.uses && builder.tallies && builder.met && lists->first;
    int error = allocated ? list_items(&builder, item_count, lists) : -ENOMEM;
    if (!error)
        make_mutual(lists, item_count);
    free(builder.first_use);
    free(builder.next_use);
    free(builder.uses);
    free(builder.tallies);
    free(builder.met);
    return error;
}
