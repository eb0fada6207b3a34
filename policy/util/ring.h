/* Circular doubly linked lists, whose links are positions in one array that the caller owns and locks. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct ring_link {
    uint32_t previous, next;
};

static inline void ring_init(struct ring_link *links, uint32_t at)
{
    links[at] = (struct ring_link){at, at};
}

static inline bool ring_alone(const struct ring_link *links, uint32_t at)
{
    return links[at].next == at;
}

/* Leaves `at` in a ring of its own. */
static inline void ring_remove(struct ring_link *links, uint32_t at)
{
    links[links[at].previous].next = links[at].next;
    links[links[at].next].previous = links[at].previous;
    ring_init(links, at);
}

/* `at` must be alone. */
static inline void ring_insert_after(struct ring_link *links, uint32_t before, uint32_t at)
{
    links[at] = (struct ring_link){before, links[before].next};
    links[links[before].next].previous = at;
    links[before].next = at;
}
