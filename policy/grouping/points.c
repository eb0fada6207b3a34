#include "policy/grouping/points.h"

#include "policy/util/array.h"
#include "policy/util/random.h"

#include <errno.h>
#include <math.h>

enum { SAMPLED_GAPS = 2048 };

static const double offset_share = 0.25, deviation_weight = 0.5, quartile_weight = 3;

uint32_t item_of(const struct items *items, struct mined_extent extent)
{
    struct mined_extent first = extent_chunk(extent, 0);
    return id_map_find(&items->first_chunks, &first);
}

static uint32_t add_item(struct items *items, struct mined_extent extent)
{
    struct mined_extent first = extent_chunk(extent, 0);
    struct mined_extent *grown =
        array_grow(items->extents, &items->capacity, items->first_chunks.count + 1, sizeof *grown);
    if (!grown)
        return NO_ID;
    items->extents = grown;
    uint32_t item = id_map_add(&items->first_chunks, &first);
    if (item != NO_ID)
        grown[item] = extent;
    return item;
}

void items_free(struct items *items)
{
    id_map_free(&items->first_chunks);
    free(items->extents);
    *items = EMPTY_ITEMS;
}

int points_from_history(struct history history, uint64_t window_ns, struct items *items, struct points *points)
{
    *points = (struct points){array_new(history.count, sizeof *points->at), 0, items, 1, window_ns};
    if (!points->at)
        return -ENOMEM;
    for (size_t i = 0; i < history.count; i++) {
        const struct access *access = &history.accesses[i];
        uint32_t item = add_item(items, access->extent);
        if (item == NO_ID)
            return -ENOMEM;
        if (points->count == 0 || points->at[points->count - 1].item != item)
            points->at[points->count++] = (struct point){access->time_ns, item};
        points->span_chunks = fmax(points->span_chunks, (double)(uint64_t)access->extent.chunk);
    }
    return 0;
}

static int compare_gaps(const void *left, const void *right)
{
    return COMPARE(*(const double *)left, *(const double *)right);
}

/* A sorted sample of the times from a point to the one `levels` later. Returns its size. */
static size_t sample_gaps(const struct points *points, size_t first, size_t end, size_t levels,
                          double gaps[SAMPLED_GAPS])
{
    size_t all = end - first - levels, count = all < SAMPLED_GAPS ? all : SAMPLED_GAPS;
    struct random random = {first}; /* a fixed stride could fall in step with the groups */
    for (size_t i = 0; i < count; i++) {
        const struct point *at = &points->at[first + (count == all ? i : random_below(&random, (uint32_t)all))];
        gaps[i] = (double)(at[levels].time_ns - at[0].time_ns);
    }
    qsort(gaps, count, sizeof *gaps, compare_gaps);
    return count;
}

double median_span_ns(const struct points *points, size_t levels)
{
    double gaps[SAMPLED_GAPS];
    return points->count > levels ? gaps[sample_gaps(points, 0, points->count, levels, gaps) / 2] : 0;
}

/*
 * A multiple of the gaps' standard deviation. The longest tenth are clipped, or one idle night would join a whole
 * day into a group; and the lower quartile sets a floor, since evenly paced requests have no deviation.
 */
double neighbourhood_ns(const struct points *points, size_t first, size_t end)
{
    if (points->window_ns || end - first < 2)
        return fmax((double)points->window_ns, 1);
    double gaps[SAMPLED_GAPS], sum = 0, squares = 0;
    size_t count = sample_gaps(points, first, end, 1, gaps);
    for (size_t i = 0; i < count; i++) {
        double gap = fmin(gaps[i], gaps[count * 9 / 10]);
        sum += gap;
        squares += gap * gap;
    }
    double mean = sum / (double)count, deviation = sqrt(fmax(squares / (double)count - mean * mean, 0));
    return fmax(fmax(deviation_weight * deviation, quartile_weight * gaps[count / 4]), 1);
}

double offset_scale(const struct points *points, double scale_ns)
{
    double ns_per_chunk = offset_share * scale_ns / points->span_chunks;
    return ns_per_chunk * ns_per_chunk;
}

double distance_ns(const struct points *points, double oscale, double time_gap_ns, uint32_t item, uint32_t other)
{
    struct mined_extent a = points->items->extents[item], b = points->items->extents[other];
    double gap_chunks = a.file == b.file ? (double)(uint64_t)a.chunk - (double)(uint64_t)b.chunk : points->span_chunks;
    return sqrt(time_gap_ns * time_gap_ns + oscale * gap_chunks * gap_chunks);
}
