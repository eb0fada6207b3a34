#include "raid/util/bit_tree.h"

#include "raid/util/os.h"

#include <errno.h>
#include <stdlib.h>

/* Each level has room for a bit past its end. That is never set, so every search ends there at the latest. */
static uint64_t level_words(uint64_t bits, unsigned level)
{
    return (bits >> 6 * (level + 1)) + 1;
}

int bit_tree_create(struct bit_tree *tree, uint64_t bits)
{
    if (bits > BIT_TREE_MOST_BITS)
        return -ERANGE;
    uint64_t words = 0;
    for (unsigned level = 0; level < BIT_TREE_LEVELS; level++)
        words += level_words(bits, level);
    tree->levels[0] = mem_alloc(words * sizeof(uint64_t));
    if (!tree->levels[0])
        return -ENOMEM;
    for (unsigned level = 1; level < BIT_TREE_LEVELS; level++)
        tree->levels[level] = tree->levels[level - 1] + level_words(bits, level - 1);
    return 0;
}

void bit_tree_destroy(struct bit_tree *tree)
{
    free(tree->levels[0]);
    *tree = (struct bit_tree){0};
}

void bit_tree_put(struct bit_tree *tree, uint64_t bit, bool value)
{
    for (unsigned level = 0; level < BIT_TREE_LEVELS; level++, bit /= 64) {
        uint64_t *word = &tree->levels[level][bit / 64];
        bool was_full = *word == UINT64_MAX;
        *word = (*word & ~(1ULL << bit % 64)) | (uint64_t)value << bit % 64;
        if ((*word == UINT64_MAX) == was_full)
            return;
    }
}

uint64_t bit_tree_next_clear(const struct bit_tree *tree, uint64_t bit)
{
    unsigned level = 0;
    uint64_t clear;
    for (; !(clear = ~tree->levels[level][bit / 64] >> bit % 64); level++)
        bit = bit / 64 + 1;
    bit += (uint64_t)__builtin_ctzll(clear);
    while (level-- > 0)
        bit = bit * 64 + (uint64_t)__builtin_ctzll(~tree->levels[level][bit]);
    return bit;
}
