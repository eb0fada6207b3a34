/* A Huffman tree over tokens, as links to parents. The caller frees it with free(). Read-only once built. */
#pragma once

#include "policy/sequence/corpus.h"

/* Of n tokens, nodes 0 to n - 1 are the leaves and the next n - 1 are the forks. The last is the root. */
struct huffman_node {
    uint64_t count;
    uint32_t parent; /* NO_ID for the root */
    bool is_right;
};

/* There is at least one token, and they come most frequent first. NULL if memory ran out. */
struct huffman_node *huffman_build(const struct token *tokens, uint32_t count);
