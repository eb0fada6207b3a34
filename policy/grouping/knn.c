/* Nearest neighbours without a teacher: each item in turn joins the group that is best represented around it. */
#include "policy/grouping/methods.h"
#include "policy/util/array.h"

#include <errno.h>

struct election {
    const struct adjacency *lists;
    uint32_t *labels;
    uint8_t *sizes; /* by label */
    float *votes;   /* by label; zero between items */
};

static void relabel(struct election *election, uint32_t item, uint32_t label)
{
    if (election->labels[item] != NO_ID)
        election->sizes[election->labels[item]]--;
    election->labels[item] = label;
    election->sizes[label]++;
}

/* Nearer neighbours have more say, and a full group takes no one new. NO_ID if no neighbour's group will do. */
static uint32_t elect(struct election *election, uint32_t item)
{
    const struct adjacency *lists = election->lists;
    uint32_t winner = NO_ID;
    for (size_t i = lists->first[item]; i < lists->first[item + 1]; i++) {
        uint32_t label = election->labels[lists->neighbours[i].node];
        if (label == NO_ID || (election->sizes[label] == MAX_GROUP_ITEMS && label != election->labels[item]))
            continue;
        election->votes[label] += 1 - lists->neighbours[i].weight;
        if (winner == NO_ID || election->votes[label] > election->votes[winner])
            winner = label;
    }
    for (size_t i = lists->first[item]; i < lists->first[item + 1]; i++)
        if (election->labels[lists->neighbours[i].node] != NO_ID)
            election->votes[election->labels[lists->neighbours[i].node]] = 0;
    return winner;
}

static size_t unlabelled_neighbours(const struct election *election, uint32_t item)
{
    size_t count = 0;
    for (size_t i = election->lists->first[item]; i < election->lists->first[item + 1]; i++)
        count += election->labels[election->lists->neighbours[i].node] == NO_ID;
    return count;
}

static void found_group(struct election *election, uint32_t item)
{
    const struct adjacency *lists = election->lists;
    relabel(election, item, item);
    for (size_t i = lists->first[item]; i < lists->first[item + 1]; i++)
        if (election->labels[lists->neighbours[i].node] == NO_ID)
            relabel(election, lists->neighbours[i].node, item);
}

int label_by_nearest_neighbours(const struct adjacency *lists, uint32_t item_count, uint32_t *labels)
{
    struct election election = {lists, labels, array_new(item_count, sizeof *election.sizes),
                                array_new(item_count, sizeof *election.votes)};
    int error = election.sizes && election.votes ? 0 : -ENOMEM;
    for (uint32_t item = 0; !error && item < item_count; item++) {
        /* Where most of the neighbours have no group yet, one stray link must not draw them all into another. */
        bool pioneer = 2 * unlabelled_neighbours(&election, item) > lists->first[item + 1] - lists->first[item];
        uint32_t winner = pioneer && labels[item] == NO_ID ? NO_ID : elect(&election, item);
        if (winner != NO_ID)
            relabel(&election, item, winner);
        else if (labels[item] == NO_ID)
            found_group(&election, item);
    }
    free(election.sizes);
    free(election.votes);
    return error;
}
