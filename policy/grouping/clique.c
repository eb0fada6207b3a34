/*
 * Clique cover: every two members of a group are near each other, and larger cliques are taken first.
 *
 * An item has at most 31 neighbours, so its cliques are searched as bit masks, by branch and bound. The search is
 * exact until its steps run out, and then yields the largest found.
 */
#include "policy/grouping/methods.h"
#include "policy/util/array.h"

#include <errno.h>

enum { SEARCH_STEPS = 512 };

_Static_assert(MAX_LIST_ITEMS < 32, "a list is a 32-bit mask");

/* Among the neighbours of one item that have no group yet. */
struct search {
    uint32_t items[MAX_LIST_ITEMS], near[MAX_LIST_ITEMS];
    uint32_t best;
    int steps_left;
};

struct cover {
    const struct adjacency *lists;
    uint32_t *labels;
    uint32_t *bit_of; /* by item: its bit in the search under way, or 0 */
};

static void grow(struct search *search, uint32_t clique, uint32_t candidates)
{
    if (__builtin_popcount(clique) > __builtin_popcount(search->best))
        search->best = clique;
    while (__builtin_popcount(clique | candidates) > __builtin_popcount(search->best) && search->steps_left-- > 0) {
        int next = __builtin_ctz(candidates);
        candidates &= candidates - 1;
        grow(search, clique | 1U << next, candidates & search->near[next]);
    }
}

/* Returns the size of the clique, the item included. */
static int largest_clique(const struct cover *cover, uint32_t item, struct search *search)
{
    const struct adjacency *lists = cover->lists;
    int count = 0;
    *search = (struct search){.steps_left = SEARCH_STEPS};
    for (size_t i = lists->first[item]; i < lists->first[item + 1]; i++)
        if (cover->labels[lists->neighbours[i].node] == NO_ID) {
            search->items[count] = lists->neighbours[i].node;
            cover->bit_of[search->items[count]] = 1U << count;
            count++;
        }
    for (int n = 0; n < count; n++)
        for (size_t i = lists->first[search->items[n]]; i < lists->first[search->items[n] + 1]; i++)
            search->near[n] |= cover->bit_of[lists->neighbours[i].node];
    for (int n = 0; n < count; n++)
        cover->bit_of[search->items[n]] = 0;
    grow(search, 0, (1U << count) - 1);
    return 1 + __builtin_popcount(search->best);
}

int label_by_cliques(const struct adjacency *lists, uint32_t item_count, uint32_t *labels)
{
    struct cover cover = {lists, labels, array_new(item_count, sizeof *cover.bit_of)};
    uint8_t *at_most = array_new(item_count, sizeof *at_most); /* an item's clique only shrinks as others are taken */
    int error = cover.bit_of && at_most ? 0 : -ENOMEM;
    for (uint32_t item = 0; !error && item < item_count; item++)
        at_most[item] = (uint8_t)(1 + lists->first[item + 1] - lists->first[item]);
    for (int size = MAX_GROUP_ITEMS; !error && size >= 2; size--)
        for (uint32_t item = 0; item < item_count; item++) {
            struct search search;
            if (at_most[item] < size || labels[item] != NO_ID)
                continue;
            at_most[item] = (uint8_t)largest_clique(&cover, item, &search);
            if (at_most[item] < size)
                continue;
            labels[item] = item;
            for (uint32_t left = search.best; left; left &= left - 1)
                labels[search.items[__builtin_ctz(left)]] = item;
        }
    free(cover.bit_of);
    free(at_most);
    return error;
}
