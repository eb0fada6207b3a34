/*
 * Bag-of-edges: nearness is taken to be transitive, and the groups are the longest paths of a minimum spanning forest.
 *
 * A tree that is hung from one end of its longest path falls into strands, as each item carries on into its deepest
 * child. Items that are requested all at once form a bush and not a path, so a side strand stays with the one that it
 * hangs from if more than the tree's one edge joins them.
 */
#include "policy/grouping/methods.h"
#include "policy/util/array.h"

#include <errno.h>

struct vertex {
    uint32_t parent, heir; /* the heir is the deepest child */
    uint32_t height;
    uint32_t size; /* of the strand that starts here */
};

struct forest {
    const struct adjacency *lists;
    struct adjacency trees;
    struct vertex *vertices;
    uint32_t *order; /* of the tree in hand, breadth first */
    uint32_t *labels;
};

static int compare_edges(const void *left, const void *right)
{
    const struct edge *a = left, *b = right;
    if (a->weight != b->weight)
        return COMPARE(a->weight, b->weight);
    return a->a != b->a ? COMPARE(a->a, b->a) : COMPARE(a->b, b->b);
}

/* In a union-find forest whose roots hold NO_ID. */
static uint32_t root_of(uint32_t *above, uint32_t item)
{
    for (; above[item] != NO_ID; item = above[item])
        if (above[above[item]] != NO_ID)
            above[item] = above[above[item]];
    return item;
}

/* Kruskal's algorithm. */
static int span(const struct adjacency *lists, uint32_t item_count, struct adjacency *trees)
{
    struct edge *edges = array_new(lists->first[item_count] / 2, sizeof *edges);
    uint32_t *above = labels_new(item_count);
    size_t count = 0, kept = 0;
    int error = edges && above ? 0 : -ENOMEM;
    for (uint32_t item = 0; !error && item < item_count; item++)
        for (size_t i = lists->first[item]; i < lists->first[item + 1]; i++)
            if (item < lists->neighbours[i].node)
                edges[count++] = (struct edge){item, lists->neighbours[i].node, lists->neighbours[i].weight};
    if (!error)
        qsort(edges, count, sizeof *edges, compare_edges);
    for (size_t i = 0; i < count; i++) {
        uint32_t a = root_of(above, edges[i].a), b = root_of(above, edges[i].b);
        if (a != b) {
            above[b] = a;
            edges[kept++] = edges[i];
        }
    }
    if (!error)
        error = adjacency_build(trees, item_count, edges, kept);
    free(edges);
    free(above);
    return error;
}

/* Fills `order`, which ends with an item furthest from the root. Returns the size of the tree. */
static uint32_t hang_from(struct forest *forest, uint32_t root)
{
    uint32_t count = 1;
    forest->order[0] = root;
    forest->vertices[root] = (struct vertex){.parent = NO_ID, .heir = NO_ID};
    for (uint32_t done = 0; done < count; done++) {
        uint32_t item = forest->order[done];
        for (size_t i = forest->trees.first[item]; i < forest->trees.first[item + 1]; i++) {
            uint32_t child = forest->trees.neighbours[i].node;
            if (child == forest->vertices[item].parent)
                continue;
            forest->vertices[child] = (struct vertex){.parent = item, .heir = NO_ID};
            forest->order[count++] = child;
        }
    }
    return count;
}

static void choose_heirs(struct forest *forest, uint32_t count)
{
    for (uint32_t i = count - 1; i > 0; i--) {
        const struct vertex *child = &forest->vertices[forest->order[i]];
        struct vertex *parent = &forest->vertices[child->parent];
        if (child->height >= parent->height) {
            parent->height = child->height + 1;
            parent->heir = forest->order[i];
        }
    }
}

/* Labels the strand from `head` down, as far as a group may go. */
static void label_strand(struct forest *forest, uint32_t head, uint32_t label)
{
    uint32_t *size = &forest->vertices[label].size;
    for (uint32_t item = head; item != NO_ID && *size < MAX_GROUP_ITEMS; item = forest->vertices[item].heir, ++*size)
        forest->labels[item] = label;
}

static bool belongs_to_parent(const struct forest *forest, uint32_t head)
{
    const struct vertex *vertex = &forest->vertices[head];
    if (vertex->parent == NO_ID)
        return false;
    uint32_t label = forest->labels[vertex->parent], links = 0;
    for (size_t i = forest->lists->first[head]; i < forest->lists->first[head + 1]; i++)
        links += forest->labels[forest->lists->neighbours[i].node] == label;
    return links > 1 && forest->vertices[label].size + vertex->height < MAX_GROUP_ITEMS;
}

static void label_tree(struct forest *forest, uint32_t any_item)
{
    uint32_t count = hang_from(forest, any_item);
    hang_from(forest, forest->order[count - 1]);
    choose_heirs(forest, count);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t head = forest->order[i];
        if (forest->labels[head] == NO_ID)
            label_strand(forest, head,
                         belongs_to_parent(forest, head) ? forest->labels[forest->vertices[head].parent] : head);
    }
}

int label_by_strands(const struct adjacency *lists, uint32_t item_count, uint32_t *labels)
{
    struct forest forest = {.lists = lists, .labels = labels};
    int error = span(lists, item_count, &forest.trees);
    forest.vertices = array_new(item_count, sizeof *forest.vertices);
    forest.order = array_new(item_count, sizeof *forest.order);
    if (!forest.vertices || !forest.order)
        error = -ENOMEM;
    for (uint32_t item = 0; !error && item < item_count; item++)
        if (labels[item] == NO_ID)
            label_tree(&forest, item);
    adjacency_free(&forest.trees);
    free(forest.vertices);
    free(forest.order);
    return error;
}
