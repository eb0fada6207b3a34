/*
 * A row of bits in which the next clear one is found in a few steps, however many set ones lie before it. Above the
 * row are smaller ones, each with a bit for every word below that is set throughout.
 *
 * The caller owns the struct, and does any locking.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { BIT_TREE_LEVELS = 4, BIT_TREE_MOST_BITS = (1 << 6 * BIT_TREE_LEVELS) - 1 };

struct bit_tree {
    uint64_t *levels[BIT_TREE_LEVELS]; /* from the row itself up to a single word, in one piece of memory */
};

/* All bits start clear, and memory is touched only as they are set. Returns 0, -ENOMEM or -ERANGE. */
int bit_tree_create(struct bit_tree *tree, uint64_t bits);
void bit_tree_destroy(struct bit_tree *tree);

void bit_tree_put(struct bit_tree *tree, uint64_t bit, bool value);

/* The first clear bit from `bit` on. The one just past the end counts as clear, and may be the start. */
uint64_t bit_tree_next_clear(const struct bit_tree *tree, uint64_t bit);
