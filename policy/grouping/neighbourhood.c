/*
 * Neighbourhood partitioning: a group goes on while each point is near the one before. Alone (NP), and
 * by windows (NNP).
 */
#include "policy/grouping/methods.h"

#include <errno.h>

enum { MIN_SIGHTINGS = 2, WINDOWS = 16, MIN_WINDOW_POINTS = 256 };

struct run {
    uint32_t items[MAX_GROUP_ITEMS], size;
};

/* The runs are those that end from `start` to just before `end`; one may begin as early as `lead_in`. */
struct window {
    size_t lead_in, start, end;
};

static void extend_run(struct run *run, uint32_t item)
{
    for (uint32_t i = 0; i < run->size; i++)
        if (run->items[i] == item)
            return;
    run->items[run->size++] = item;
}

static int partition_window(const struct points *points, struct window window, struct grouping *grouping)
{
    double threshold_ns = neighbourhood_ns(points, window.lead_in, window.end);
    double oscale = offset_scale(points, threshold_ns);
    struct run run = {0};
    for (size_t i = window.lead_in; i < window.end; i++) {
        const struct point *at = &points->at[i];
        extend_run(&run, at->item);
        if (i + 1 < points->count && run.size < MAX_GROUP_ITEMS &&
            distance_ns(points, oscale, (double)(at[1].time_ns - at->time_ns), at->item, at[1].item) <= threshold_ns)
            continue;
        if (i >= window.start && run.size >= 2 && grouping_add(grouping, run.items, run.size, 1) == NO_ID)
            return -ENOMEM;
        run.size = 0;
    }
    return 0;
}

int group_by_neighbourhood(const struct points *points, struct grouping *grouping)
{
    struct grouping seen = {0};
    int error = partition_window(points, (struct window){0, 0, points->count}, &seen);
    for (uint32_t i = 0; !error && i < seen.count; i++) {
        struct group group = seen.groups[i];
        if (group.likelihood >= MIN_SIGHTINGS &&
            grouping_add(grouping, group_members(&seen, i), group.size, group.likelihood) == NO_ID)
            error = -ENOMEM;
    }
    grouping_free(&seen);
    return error;
}

/* Twice the mean size of a group. */
static size_t overlap_after(const struct grouping *part)
{
    return part->count ? 2 * part->member_count / part->count : 0;
}

int group_by_windows(const struct points *points, struct grouping *grouping)
{
    struct grouping parts[WINDOWS] = {{0}};
    size_t length = points->count / WINDOWS + 1, count = 0;
    if (length < MIN_WINDOW_POINTS)
        length = MIN_WINDOW_POINTS;
    int error = 0;
    for (size_t start = 0; !error && start < points->count; start += length, count++) {
        struct window window = {count ? start - overlap_after(&parts[count - 1]) : 0, start,
                                start + length < points->count ? start + length : points->count};
        error = partition_window(points, window, &parts[count]);
    }
    if (!error)
        error = grouping_combine(parts, count, points->items->first_chunks.count, grouping);
    for (size_t i = 0; i < count; i++)
        grouping_free(&parts[i]);
    return error;
}
