#include "bench/groupings/rand_index.h"

#include "policy/util/array.h"
#include "policy/util/id_map.h"

static int compare_keys(const void *left, const void *right)
{
    return COMPARE(*(const uint64_t *)left, *(const uint64_t *)right);
}

/* Pairs that are together in both. `keys` is scratch space. */
static double pairs_together(const uint32_t *labels, const uint32_t *other_labels, uint32_t item_count, uint64_t *keys)
{
    uint64_t count = 0, pairs = 0, equal_before = 0;
    for (uint32_t item = 0; item < item_count; item++)
        if (labels[item] != NO_ID && other_labels[item] != NO_ID)
            keys[count++] = (uint64_t)labels[item] << 32 | other_labels[item];
    qsort(keys, count, sizeof *keys, compare_keys);
    for (uint64_t i = 1; i < count; i++) {
        equal_before = keys[i] == keys[i - 1] ? equal_before + 1 : 0;
        pairs += equal_before;
    }
    return (double)pairs;
}

double rand_index(const uint32_t *labels, const uint32_t *other_labels, uint32_t item_count)
{
    if (item_count < 2)
        return 1;
    uint64_t *keys = array_new(item_count, sizeof *keys);
    if (!keys)
        return -1;
    double in_first = pairs_together(labels, labels, item_count, keys);
    double in_second = pairs_together(other_labels, other_labels, item_count, keys);
    double in_both = pairs_together(labels, other_labels, item_count, keys);
    free(keys);
    return 1 - (in_first + in_second - 2 * in_both) / ((double)item_count * (item_count - 1) / 2);
}
