/*
 * A grouping: sets of items that are used together, each with a likelihood. Groups may overlap.
 *
 * Zeroed is empty. It owns its arrays. No locks. Functions that return int give 0 or -ENOMEM.
 */
#pragma once

#include "policy/util/id_map.h"

enum { MAX_GROUP_ITEMS = 32, GROUPS_PER_ITEM = 4 };

struct group {
    uint32_t first, size; /* its place in `members`, where it is in ascending order */
    uint32_t likelihood;  /* times that it was seen whole, and then that it predicted a request */
};

struct grouping {
    struct group *groups;
    uint32_t *members;
    uint32_t count, item_count;
    size_t member_count, group_capacity, member_capacity;
    struct id_map signatures;               /* finds a group by its members */
    uint32_t (*likeliest)[GROUPS_PER_ITEM]; /* by item, after grouping_rank(): its groups, best first, then NO_ID */
};

static inline const uint32_t *group_members(const struct grouping *grouping, uint32_t group)
{
    return grouping->members + grouping->groups[group].first;
}

/*
 * Adds to the likelihood of the group of these distinct items, 2 to MAX_GROUP_ITEMS in any order, making it if need
 * be. Returns the group, or NO_ID if memory ran out.
 */
uint32_t grouping_add(struct grouping *grouping, const uint32_t *items, uint32_t size, uint32_t likelihood);

/* Adds a group for each label that 2 to MAX_GROUP_ITEMS items have. A label is below `item_count`, or NO_ID. */
int grouping_add_labelled(struct grouping *grouping, const uint32_t *labels, uint32_t item_count);

/*
 * Fills the empty `combined` with the groups that are in two or more of the `parts`, and those that share no item
 * with a group of another part.
 */
int grouping_combine(const struct grouping *parts, size_t part_count, uint32_t item_count, struct grouping *combined);

/* Fills `likeliest`. Call it again after likelihoods change. */
int grouping_rank(struct grouping *grouping, uint32_t item_count);

void grouping_free(struct grouping *grouping);

/* A label for each item, all NO_ID, which the caller frees; NULL if memory ran out. */
uint32_t *labels_new(uint32_t item_count);
