/* Circular, doubly linked lists of nodes that are embedded in their items. The caller locks. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct list {
    struct list *next, *previous;
};

/* The current node may be removed. */
#define list_for_each(node, head) \
    for (struct list * (node) = (head)->next, *node##_after = (node)->next; (node) != (head); \
         (node) = node##_after, node##_after = (node)->next)

static inline void list_init(struct list *head)
{
    head->next = head->previous = head;
}

static inline bool list_is_empty(const struct list *head)
{
    return head->next == head;
}

/* A zeroed node is in no list. */
static inline bool list_is_linked(const struct list *node)
{
    return node->next != NULL;
}

static inline void list_remove(struct list *node)
{
    if (!list_is_linked(node))
        return;
    node->previous->next = node->next;
    node->next->previous = node->previous;
    node->next = node->previous = NULL;
}

/* Takes the node out of any list that it is in. */
static inline void list_append(struct list *head, struct list *node)
{
    list_remove(node);
    *node = (struct list){head, head->previous};
    head->previous->next = node;
    head->previous = node;
}
