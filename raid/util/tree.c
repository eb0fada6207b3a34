#include "raid/util/tree.h"

#include <stdbool.h>

struct tree_node *tree_seek(const struct tree *tree, const void *key, tree_compare *compare)
{
    struct tree_node *best = NULL;
    for (struct tree_node *node = tree->root; node;) {
        int order = compare(key, node);
        if (order == 0)
            return node;
        if (order < 0)
            best = node;
        node = node->child[order > 0];
    }
    return best;
}

struct tree_node *tree_find(const struct tree *tree, const void *key, tree_compare *compare)
{
    struct tree_node *node = tree_seek(tree, key, compare);
    return node && compare(key, node) == 0 ? node : NULL;
}

static struct tree_node *leftmost(struct tree_node *node)
{
    while (node && node->child[0])
        node = node->child[0];
    return node;
}

struct tree_node *tree_first(const struct tree *tree)
{
    return leftmost(tree->root);
}

struct tree_node *tree_next(const struct tree_node *node)
{
    if (node->child[1])
        return leftmost(node->child[1]);
    while (node->parent && node->parent->child[1] == node)
        node = node->parent;
    return node->parent;
}

static struct tree_node **link_to(struct tree *tree, const struct tree_node *node)
{
    return node->parent ? &node->parent->child[node->parent->child[1] == node] : &tree->root;
}

static void rotate_up(struct tree *tree, struct tree_node *node)
{
    struct tree_node *parent = node->parent;
    bool side = parent->child[1] == node;
    *link_to(tree, parent) = node;
    node->parent = parent->parent;
    parent->child[side] = node->child[!side];
    if (parent->child[side])
        parent->child[side]->parent = parent;
    node->child[!side] = parent;
    parent->parent = node;
}

static void take_place_of(struct tree_node **link, struct tree_node *node)
{
    *node = **link;
    *link = node;
    for (int side = 0; side < 2; side++)
        if (node->child[side])
            node->child[side]->parent = node;
}

static uint32_t next_priority(struct tree *tree)
{
    uint32_t mixed = tree->random += 0x9e3779b9;
    mixed = (mixed ^ mixed >> 16) * 0x85ebca6b;
    mixed = (mixed ^ mixed >> 13) * 0xc2b2ae35;
    return mixed ^ mixed >> 16;
}

struct tree_node *tree_insert(struct tree *tree, const void *key, struct tree_node *node, tree_compare *compare)
{
    struct tree_node **link = &tree->root, *parent = NULL;
    while (*link) {
        parent = *link;
        int order = compare(key, parent);
        if (order == 0) {
            take_place_of(link, node);
            return parent;
        }
        link = &parent->child[order > 0];
    }
    *node = (struct tree_node){.parent = parent, .priority = next_priority(tree)};
    *link = node;
    tree->count++;
    while (node->parent && node->parent->priority < node->priority)
        rotate_up(tree, node);
    return NULL;
}

void tree_remove(struct tree *tree, struct tree_node *node)
{
    while (node->child[0] && node->child[1])
        rotate_up(tree, node->child[node->child[1]->priority > node->child[0]->priority]);
    struct tree_node *child = node->child[node->child[0] == NULL];
    *link_to(tree, node) = child;
    if (child)
        child->parent = node->parent;
    tree->count--;
}
