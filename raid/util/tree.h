/*
 * An ordered set of nodes that are embedded in their items: a treap, so no operation allocates or fails.
 *
 * The caller owns the items, and locks. `compare` orders a key against a node, as memcmp would.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct tree_node {
    struct tree_node *child[2], *parent;
    uint32_t priority;
};

struct tree {
    struct tree_node *root;
    size_t count;
    uint32_t random;
};

typedef int tree_compare(const void *key, const struct tree_node *node);

struct tree_node *tree_find(const struct tree *tree, const void *key, tree_compare *compare);
/* The first node that is not before `key`. */
struct tree_node *tree_seek(const struct tree *tree, const void *key, tree_compare *compare);
struct tree_node *tree_first(const struct tree *tree);
struct tree_node *tree_next(const struct tree_node *node);

/* Returns the node with the same key that this one replaces, or NULL. */
struct tree_node *tree_insert(struct tree *tree, const void *key, struct tree_node *node, tree_compare *compare);
void tree_remove(struct tree *tree, struct tree_node *node);
