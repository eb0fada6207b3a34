#include "policy/grouping/working_sets.h"

#include "policy/grouping/methods.h"
#include "policy/util/array.h"

#include <errno.h>

/* For how many accesses a group that was fetched is of use. */
enum { HORIZON = 4 * MAX_GROUP_ITEMS };

static const double lowest_predictivity = 0.1, lowest_share_kept = 0.9;

static const struct {
    int (*label)(const struct adjacency *lists, uint32_t item_count, uint32_t *labels);
    double radius; /* tighter where one link is enough to join two items */
} partitioners[GROUPING_METHODS] = {
    [METHOD_KNN] = {label_by_nearest_neighbours, 0.75},
    [METHOD_CLIQUE] = {label_by_cliques, 0.75},
    [METHOD_BAG_OF_EDGES] = {label_by_strands, 0.6},
};

static int find_groups(enum grouping_method method, const struct points *points, struct grouping *grouping)
{
    if (!partitioners[method].label)
        return method == METHOD_NP ? group_by_neighbourhood(points, grouping) : group_by_windows(points, grouping);
    struct adjacency lists = {0};
    uint32_t item_count = points->items->first_chunks.count, *labels = labels_new(item_count);
    int error =
        labels ? distance_lists_build(points, choose_list_shape(points, partitioners[method].radius), &lists) : -ENOMEM;
    if (!error)
        error = partitioners[method].label(&lists, item_count, labels);
    adjacency_free(&lists);
    if (!error)
        error = grouping_add_labelled(grouping, labels, item_count);
    free(labels);
    return error;
}

/* Positions count accesses from 1, so that 0 is never. */
struct fetch {
    uint32_t used_at, fetched_at, fetched_with;
};

/* Replays accesses as if each fetched its likeliest group, and credits a group whenever that was of use. */
static int measure_predictivity(struct working_sets *sets, struct history history, double *predictivity)
{
    struct grouping *grouping = &sets->grouping;
    struct fetch *fetches = array_new(grouping->item_count, sizeof *fetches);
    size_t foretold = 0;
    if (!fetches)
        return -ENOMEM;
    for (uint32_t now = 1; now <= history.count; now++) {
        uint32_t item = item_of(&sets->items, history.accesses[now - 1].extent);
        if (item == NO_ID)
            continue;
        struct fetch *fetch = &fetches[item];
        if (fetch->fetched_at > fetch->used_at && now - fetch->fetched_at <= HORIZON) {
            uint32_t *likelihood = &grouping->groups[fetch->fetched_with].likelihood;
            *likelihood += *likelihood < UINT32_MAX;
            foretold++;
        }
        fetch->used_at = now;
        uint32_t group = grouping->likeliest[item][0];
        for (uint32_t i = 0; group != NO_ID && i < grouping->groups[group].size; i++) {
            struct fetch *member = &fetches[group_members(grouping, group)[i]];
            *member = (struct fetch){member->used_at, now, group};
        }
    }
    free(fetches);
    *predictivity = history.count ? (double)foretold / (double)history.count : 0;
    return grouping_rank(grouping, grouping->item_count);
}

static int regroup(struct working_sets *sets, enum grouping_method method, uint64_t window_ns, struct history history)
{
    struct points points;
    items_free(&sets->items);
    grouping_free(&sets->grouping);
    int error = points_from_history(history, window_ns, &sets->items, &points);
    if (!error) {
        sets->neighbourhood_ns = neighbourhood_ns(&points, 0, points.count);
        error = find_groups(method, &points, &sets->grouping);
    }
    free(points.at);
    if (!error)
        error = grouping_rank(&sets->grouping, sets->items.first_chunks.count);
    sets->trusted_for = history.count;
    sets->regroupings++;
    return error ? error : measure_predictivity(sets, history, &sets->predictivity);
}

static struct history accesses_after(struct history history, uint64_t time_ns)
{
    size_t first = history.count;
    while (first > 0 && history.accesses[first - 1].time_ns > time_ns)
        first--;
    return first ? (struct history){history.accesses + first, history.count - first} : history;
}

int working_sets_update(struct working_sets *sets, enum grouping_method method, uint64_t window_ns,
                        struct history history)
{
    struct history fresh = accesses_after(history, sets->latest_ns);
    double predictivity = 0;
    int error = 0;
    if (fresh.count < sets->trusted_for) {
        sets->trusted_for -= fresh.count;
        error = measure_predictivity(sets, fresh, &predictivity);
    }
    if (!error && (predictivity < lowest_predictivity || predictivity < lowest_share_kept * sets->predictivity))
        error = regroup(sets, method, window_ns, history);
    if (error)
        working_sets_free(sets);
    else if (history.count > 0)
        sets->latest_ns = history.accesses[history.count - 1].time_ns;
    return error;
}

/* Of an item, while the graph is made. Positions count accesses from 1. */
struct use {
    uint32_t node, used_at, joined_at;
};

/* Joins the item at `now` to each member of the group that was used shortly before it, and since its own last use. */
static int join_group(const struct working_sets *sets, struct history history, uint32_t now, struct use *uses,
                      const struct use *own, uint32_t group, struct graph *graph)
{
    uint32_t size = sets->grouping.groups[group].size;
    int error = 0;
    for (uint32_t i = 0; !error && i < size; i++) {
        struct use *use = &uses[group_members(&sets->grouping, group)[i]];
        if (use->used_at <= own->used_at || now - use->used_at > HORIZON || use->joined_at == now)
            continue;
        uint64_t gap_ns = history.accesses[now - 1].time_ns - history.accesses[use->used_at - 1].time_ns;
        if ((double)gap_ns > sets->neighbourhood_ns * size)
            continue;
        use->joined_at = now;
        error = graph_add_edge(graph, own->node, use->node, 1);
    }
    return error;
}

int working_sets_graph(const struct working_sets *sets, struct history history, struct graph *graph)
{
    struct use *uses = array_new(sets->grouping.item_count, sizeof *uses);
    int error = uses ? 0 : -ENOMEM;
    for (uint32_t now = 1; !error && now <= history.count; now++) {
        struct mined_extent extent = history.accesses[now - 1].extent;
        uint32_t item = item_of(&sets->items, extent);
        uint32_t node = graph_add_node(graph, item == NO_ID ? extent : sets->items.extents[item], 1);
        if (node == NO_ID)
            error = -ENOMEM;
        if (item == NO_ID)
            continue;
        uses[item].node = node;
        const uint32_t *groups = sets->grouping.likeliest[item];
        for (int rank = 0; !error && rank < GROUPS_PER_ITEM && groups[rank] != NO_ID; rank++)
            error = join_group(sets, history, now, uses, &uses[item], groups[rank], graph);
        uses[item].used_at = now;
    }
    free(uses);
    return error;
}

/* From the item onwards, then round to those that usually come before it. False once the prediction is full. */
static bool offer_group(const struct working_sets *sets, uint32_t group, uint32_t item, struct prediction *prediction)
{
    const uint32_t *members = group_members(&sets->grouping, group);
    uint32_t size = sets->grouping.groups[group].size, place = 0;
    while (members[place] != item)
        place++;
    for (uint32_t i = 1; i < size; i++)
        if (!prediction_offer(prediction, sets->items.extents[members[(place + i) % size]]))
            return false;
    return true;
}

void working_sets_predict(const struct working_sets *sets, struct prediction *prediction)
{
    for (size_t age = 0; age < prediction->recent_count; age++)
        for (unsigned chunk = 0; chunk < prediction->recent[age].chunks; chunk++) {
            uint32_t item = item_of(&sets->items, extent_chunk(prediction->recent[age], chunk));
            for (int rank = 0; item != NO_ID && rank < GROUPS_PER_ITEM; rank++) {
                uint32_t group = sets->grouping.likeliest[item][rank];
                if (group != NO_ID && !offer_group(sets, group, item, prediction))
                    return;
            }
        }
}

void working_sets_free(struct working_sets *sets)
{
    items_free(&sets->items);
    grouping_free(&sets->grouping);
    *sets = EMPTY_WORKING_SETS;
}
