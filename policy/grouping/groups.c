#include "policy/grouping/groups.h"

#include "policy/util/array.h"
#include "policy/util/random.h"

#include <assert.h>
#include <errno.h>
#include <stdbool.h>
#include <string.h>

#define SEVERAL_PARTS (NO_ID - 1)

/* The same in any order of the items, and wide enough that two sets will not share one. */
struct signature {
    uint64_t halves[2];
};

static struct signature signature_of(const uint32_t *items, uint32_t size)
{
    struct signature signature = {{0}};
    for (uint32_t i = 0; i < size; i++) {
        struct random random = {items[i]};
        signature.halves[0] += random_bits(&random);
        signature.halves[1] += random_bits(&random);
    }
    return signature;
}

static bool reserve_group(struct grouping *grouping, uint32_t size)
{
    struct group *groups = array_grow(grouping->groups, &grouping->group_capacity, grouping->count + 1, sizeof *groups);
    if (groups)
        grouping->groups = groups;
    uint32_t *members =
        array_grow(grouping->members, &grouping->member_capacity, grouping->member_count + size, sizeof *members);
    if (members)
        grouping->members = members;
    return groups && members;
}

static void copy_sorted(uint32_t *to, const uint32_t *items, uint32_t size)
{
    for (uint32_t i = 0; i < size; i++) {
        uint32_t at = i;
        for (; at > 0 && to[at - 1] > items[i]; at--)
            to[at] = to[at - 1];
        to[at] = items[i];
    }
}

uint32_t grouping_add(struct grouping *grouping, const uint32_t *items, uint32_t size, uint32_t likelihood)
{
    assert(size >= 2 && size <= MAX_GROUP_ITEMS);
    struct signature signature = signature_of(items, size);
    if (grouping->signatures.key_words == 0)
        grouping->signatures = ID_MAP(struct signature);
    uint32_t group = reserve_group(grouping, size) ? id_map_add(&grouping->signatures, &signature) : NO_ID;
    if (group == NO_ID)
        return NO_ID;
    if (group == grouping->count) {
        grouping->groups[grouping->count++] = (struct group){(uint32_t)grouping->member_count, size, 0};
        copy_sorted(grouping->members + grouping->member_count, items, size);
        grouping->member_count += size;
    }
    grouping->groups[group].likelihood += likelihood;
    return group;
}

uint32_t *labels_new(uint32_t item_count)
{
    uint32_t *labels = array_new(item_count, sizeof *labels);
    return labels ? memset(labels, 0xff, item_count * sizeof *labels) : NULL;
}

int grouping_add_labelled(struct grouping *grouping, const uint32_t *labels, uint32_t item_count)
{
    uint32_t *head = labels_new(item_count), *next = labels_new(item_count);
    int error = head && next ? 0 : -ENOMEM;
    for (uint32_t item = 0; !error && item < item_count; item++)
        if (labels[item] != NO_ID) {
            next[item] = head[labels[item]];
            head[labels[item]] = item;
        }
    for (uint32_t label = 0; !error && label < item_count; label++) {
        uint32_t items[MAX_GROUP_ITEMS], size = 0;
        for (uint32_t item = head[label]; item != NO_ID; item = next[item]) {
            assert(size < MAX_GROUP_ITEMS);
            items[size++] = item;
        }
        if (size >= 2 && grouping_add(grouping, items, size, 1) == NO_ID)
            error = -ENOMEM;
    }
    free(head);
    free(next);
    return error;
}

static void note_part(uint32_t *part_of, uint32_t part)
{
    *part_of = *part_of == NO_ID || *part_of == part ? part : SEVERAL_PARTS;
}

/* Pours a part into `all`, noting for each group and each item which part it is in. */
static int pour_part(const struct grouping *from, uint32_t part, struct grouping *all, uint32_t *part_of_group,
                     uint32_t *part_of_item)
{
    for (uint32_t i = 0; i < from->count; i++) {
        const uint32_t *members = group_members(from, i);
        uint32_t group = grouping_add(all, members, from->groups[i].size, from->groups[i].likelihood);
        if (group == NO_ID)
            return -ENOMEM;
        note_part(&part_of_group[group], part);
        for (uint32_t j = 0; j < from->groups[i].size; j++)
            note_part(&part_of_item[members[j]], part);
    }
    return 0;
}

int grouping_combine(const struct grouping *parts, size_t part_count, uint32_t item_count, struct grouping *combined)
{
    struct grouping all = {0};
    uint32_t most_groups = 0;
    for (size_t part = 0; part < part_count; part++)
        most_groups += parts[part].count;
    uint32_t *part_of_group = labels_new(most_groups), *part_of_item = labels_new(item_count);
    int error = part_of_group && part_of_item ? 0 : -ENOMEM;
    for (uint32_t part = 0; !error && part < part_count; part++)
        error = pour_part(&parts[part], part, &all, part_of_group, part_of_item);
    for (uint32_t i = 0; !error && i < all.count; i++) {
        const uint32_t *members = group_members(&all, i);
        bool disputed = false;
        for (uint32_t j = 0; j < all.groups[i].size; j++)
            disputed |= part_of_item[members[j]] == SEVERAL_PARTS;
        if ((part_of_group[i] == SEVERAL_PARTS || !disputed) &&
            grouping_add(combined, members, all.groups[i].size, all.groups[i].likelihood) == NO_ID)
            error = -ENOMEM;
    }
    grouping_free(&all);
    free(part_of_group);
    free(part_of_item);
    return error;
}

/* Of two that are equally likely, the later wins. */
static void rank_group(struct grouping *grouping, uint32_t group, uint32_t ranked[GROUPS_PER_ITEM])
{
    for (int rank = 0; rank < GROUPS_PER_ITEM && group != NO_ID; rank++) {
        uint32_t rival = ranked[rank];
        if (rival == NO_ID || grouping->groups[group].likelihood >= grouping->groups[rival].likelihood) {
            ranked[rank] = group;
            group = rival;
        }
    }
}

int grouping_rank(struct grouping *grouping, uint32_t item_count)
{
    free(grouping->likeliest);
    grouping->likeliest = array_new(item_count, sizeof *grouping->likeliest);
    grouping->item_count = grouping->likeliest ? item_count : 0;
    if (!grouping->likeliest)
        return -ENOMEM;
    memset(grouping->likeliest, 0xff, item_count * sizeof *grouping->likeliest);
    for (uint32_t group = 0; group < grouping->count; group++)
        for (uint32_t i = 0; i < grouping->groups[group].size; i++)
            rank_group(grouping, group, grouping->likeliest[group_members(grouping, group)[i]]);
    return 0;
}

void grouping_free(struct grouping *grouping)
{
    free(grouping->groups);
    free(grouping->members);
    free(grouping->likeliest);
    id_map_free(&grouping->signatures);
    *grouping = (struct grouping){0};
}
