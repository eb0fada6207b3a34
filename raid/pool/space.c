#include "raid/pool/space.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

static_assert(1 << GRADE_HALF_THE_SLOTS == GROUP_SLOTS / 2, "the grades of free slots double up to half a group");
static_assert(MAX_DRIVE_BYTES / BLOCK_BYTES / GROUP_BLOCKS <= BIT_TREE_MOST_BITS, "a tree holds any drive's groups");

static uint64_t group_count(uint64_t slots)
{
    return DIVIDE_UP(slots, GROUP_SLOTS);
}

/* A bit for each grade that a group with this much room has. */
static unsigned grades_for(unsigned free_slots, unsigned used_blocks)
{
    if (free_slots == 0)
        return 0;
    unsigned best = MIN(31 - (unsigned)__builtin_clz(free_slots), GRADE_HALF_THE_SLOTS);
    return ((2U << best) - 1) | (unsigned)(used_blocks <= GROUP_BLOCKS / 2) << GRADE_HALF_THE_BLOCKS;
}

/* What a space sums up about a group. It takes every slot as backed, since the owner changes that unannounced. */
struct usage {
    unsigned slots, blocks;
};

static struct usage usage_of(const struct space_group *group)
{
    return (struct usage){group->used_slots, group->used_blocks};
}

static void regrade(struct bit_tree lacking[GRADES], uint64_t index, struct usage before, struct usage after)
{
    unsigned grades = grades_for(GROUP_SLOTS - after.slots, after.blocks);
    for (unsigned changed = grades ^ grades_for(GROUP_SLOTS - before.slots, before.blocks); changed;
         changed &= changed - 1) {
        unsigned grade = (unsigned)__builtin_ctz(changed);
        bit_tree_put(&lacking[grade], index, !(grades >> grade & 1));
    }
}

static void note_change(struct space *space, uint64_t index, struct usage before)
{
    struct usage after = usage_of(&space->groups[index]);
    space->used_slots = space->used_slots - before.slots + after.slots;
    space->used_blocks = space->used_blocks - before.blocks + after.blocks;
    regrade(space->lacking, index, before, after);
}

/* Leaves alone what the groups own. */
static void free_arrays(struct space *space)
{
    free(space->groups);
    for (unsigned grade = 0; grade < GRADES; grade++)
        bit_tree_destroy(&space->lacking[grade]);
}

/* Fresh zeroed memory takes no room until it is touched, which for most of a large empty drive is never. */
static int make_arrays(struct space *space, uint64_t groups)
{
    space->groups = mem_alloc(groups * sizeof *space->groups);
    int result = space->groups ? 0 : -ENOMEM;
    for (unsigned grade = 0; result == 0 && grade < GRADES; grade++)
        result = bit_tree_create(&space->lacking[grade], groups);
    if (result != 0)
        free_arrays(space);
    return result;
}

int space_resize(struct space *space, uint64_t slots)
{
    struct space fresh = {0};
    int result = make_arrays(&fresh, group_count(slots));
    if (result != 0)
        return result;
    for (uint64_t i = 0; i < group_count(space->end_of_use); i++) {
        fresh.groups[i] = space->groups[i];
        regrade(fresh.lacking, i, (struct usage){0}, usage_of(&fresh.groups[i]));
    }
    free_arrays(space);
    space->groups = fresh.groups;
    memcpy(space->lacking, fresh.lacking, sizeof fresh.lacking);
    space->slots = slots;
    space->backed_slots = MIN(space->backed_slots, slots);
    return 0;
}

void space_destroy(struct space *space)
{
    for (uint64_t i = 0; i < group_count(space->end_of_use); i++)
        group_destroy(&space->groups[i]);
    free_arrays(space);
    *space = (struct space){0};
}

bool space_has_free_slot(const struct space *space, uint64_t block)
{
    uint64_t slot = block / CHUNK_BLOCKS;
    return block % CHUNK_BLOCKS == 0 && slot < space->backed_slots &&
           group_slot_is_free(&space->groups[slot / GROUP_SLOTS], slot % GROUP_SLOTS);
}

static int flip_run(struct space *space, uint64_t block, unsigned blocks, bool to_used)
{
    if (blocks == 0 || blocks > CHUNK_BLOCKS || block + blocks > space->slots * CHUNK_BLOCKS ||
        block % GROUP_BLOCKS + blocks > GROUP_BLOCKS)
        return -ERANGE;
    uint64_t index = block / GROUP_BLOCKS;
    struct usage before = usage_of(&space->groups[index]);
    int result = group_flip_run(&space->groups[index], block % GROUP_BLOCKS, blocks, to_used);
    if (result != 0)
        return result;
    note_change(space, index, before);
    space->end_of_use = MAX(space->end_of_use, DIVIDE_UP(block + blocks, CHUNK_BLOCKS));
    return 0;
}

int space_claim(struct space *space, uint64_t block, unsigned blocks)
{
    return flip_run(space, block, blocks, true);
}

void space_release(struct space *space, uint64_t block, unsigned blocks)
{
    (void)flip_run(space, block, blocks, false);
}

/* How many slots there are up to the last one that the bitmap uses. */
static unsigned slots_spanned(const uint8_t bitmap[GROUP_BITMAP_BYTES])
{
    unsigned bytes = GROUP_BITMAP_BYTES;
    while (bytes > 0 && bitmap[bytes - 1] == 0)
        bytes--;
    return DIVIDE_UP(bytes * 8, CHUNK_BLOCKS);
}

int space_claim_group(struct space *space, uint64_t index, const uint8_t bitmap[GROUP_BITMAP_BYTES])
{
    unsigned spanned = slots_spanned(bitmap);
    if (index >= group_count(space->slots) || index * GROUP_SLOTS + spanned > space->slots)
        return -ERANGE;
    if (spanned == 0)
        return 0;
    struct usage before = usage_of(&space->groups[index]);
    int result = group_add_bitmap(&space->groups[index], bitmap);
    if (result != 0)
        return result;
    note_change(space, index, before);
    space->end_of_use = MAX(space->end_of_use, index * GROUP_SLOTS + spanned);
    return 0;
}

void space_get_group(const struct space *space, uint64_t index, uint8_t bitmap[GROUP_BITMAP_BYTES])
{
    group_get_bitmap(&space->groups[index], bitmap);
}

static unsigned backed_in_group(const struct space *space, uint64_t index)
{
    uint64_t first_slot = index * GROUP_SLOTS;
    return space->backed_slots > first_slot ? (unsigned)MIN(space->backed_slots - first_slot, GROUP_SLOTS) : 0;
}

/* The first fit from the cursor on, within the backed part of its group, or -1. */
static int find_run(const struct space *space, const struct cursor *cursor, unsigned blocks)
{
    unsigned backed_blocks = backed_in_group(space, cursor->group) * CHUNK_BLOCKS;
    if (backed_blocks == 0)
        return -1;
    unsigned block = group_find_run(&space->groups[cursor->group], cursor->block, blocks);
    return block + blocks <= backed_blocks ? (int)block : -1;
}

static bool has_a_stream(const struct space *space, uint64_t index)
{
    for (unsigned stream = 0; stream < STREAMS; stream++)
        if (space->cursors[stream].set && space->cursors[stream].group == index)
            return true;
    return false;
}

static bool backed_part_has_grade(const struct space *space, uint64_t index, unsigned grade)
{
    unsigned backed = backed_in_group(space, index);
    struct usage usage = usage_of(&space->groups[index]);
    return backed > usage.slots && grades_for(backed - usage.slots, usage.blocks) >> grade & 1;
}

/*
 * The first group of this grade from `start` on that no stream is in, or -ENOSPC. The tree offers few others: the
 * streams' groups, and the one in which the backed slots end.
 */
static int64_t find_unshared_group(const struct space *space, unsigned grade, uint64_t start)
{
    uint64_t count = group_count(space->backed_slots);
    for (uint64_t i = start; i < count; i++) {
        i = bit_tree_next_clear(&space->lacking[grade], i);
        if (i < count && !has_a_stream(space, i) && backed_part_has_grade(space, i, grade))
            return (int64_t)i;
    }
    return -ENOSPC;
}

static int64_t find_shared_group(const struct space *space, unsigned grade)
{
    for (const struct cursor *cursor = space->cursors; cursor < space->cursors + STREAMS; cursor++)
        if (cursor->set && backed_in_group(space, cursor->group) > 0 &&
            backed_part_has_grade(space, cursor->group, grade))
            return (int64_t)cursor->group;
    return -ENOSPC;
}

/* Short pieces can use the gaps between others, so for them it is the blocks that count. */
static int64_t find_roomy_group(const struct space *space, enum stream stream)
{
    return find_unshared_group(space, stream == STREAM_SMALL ? GRADE_HALF_THE_BLOCKS : GRADE_HALF_THE_SLOTS, 0);
}

/* One of the best grade that is left. Going on from `start` keeps seeks short, and gives the others time to empty. */
static int64_t find_any_group(const struct space *space, uint64_t start)
{
    int64_t group = -ENOSPC;
    for (unsigned grade = GRADE_HALF_THE_SLOTS + 1; group < 0 && grade-- > 0;) {
        int64_t first = find_unshared_group(space, grade, 0);
        int64_t next = first >= 0 && (uint64_t)first < start ? find_unshared_group(space, grade, start) : first;
        group = next >= 0 ? next : first >= 0 ? first : find_shared_group(space, grade);
    }
    return group;
}

int64_t space_take(struct space *space, enum stream stream, unsigned blocks, bool choosy)
{
    struct cursor *cursor = &space->cursors[stream];
    int found = cursor->set ? find_run(space, cursor, blocks) : -1;
    if (found < 0) {
        int64_t group = find_roomy_group(space, stream);
        if (group < 0 && !choosy)
            group = find_any_group(space, cursor->group);
        if (group < 0)
            return group;
        *cursor = (struct cursor){.set = true, .group = (uint64_t)group};
        found = find_run(space, cursor, blocks);
    }
    if (found < 0)
        return -ENOSPC;
    uint64_t block = cursor->group * GROUP_BLOCKS + (unsigned)found;
    int result = space_claim(space, block, blocks);
    cursor->block = (unsigned)found + blocks;
    return result ? result : (int64_t)block;
}
