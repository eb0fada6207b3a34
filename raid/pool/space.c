#include "raid/pool/space.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { ALL_USED = 0xffff, LOOK_AHEAD_GROUPS = 1024 };

static uint64_t group_count(uint64_t slots)
{
    return DIVIDE_UP(slots, GROUP_SLOTS);
}

int space_resize(struct space *space, uint64_t slots)
{
    /* Fresh zeroed memory takes no room until it is touched, which for most of a large empty drive is never. */
    struct group *groups = mem_alloc(group_count(slots) * sizeof *groups);
    if (!groups)
        return -ENOMEM;
    if (space->groups)
        memcpy(groups, space->groups, group_count(space->end_of_use) * sizeof *groups);
    free(space->groups);
    space->groups = groups;
    space->slots = slots;
    space->backed_slots = MIN(space->backed_slots, slots);
    return 0;
}

void space_destroy(struct space *space)
{
    for (uint64_t i = 0; i < group_count(space->end_of_use); i++)
        free(space->groups[i].used);
    free(space->groups);
    *space = (struct space){0};
}

static unsigned used_in_slot(const struct group *group, unsigned slot)
{
    return group->used ? group->used[slot] : group->touched[slot / 64] >> slot % 64 & 1 ? ALL_USED : 0;
}

bool space_has_free_slot(const struct space *space, uint64_t block)
{
    uint64_t slot = block / CHUNK_BLOCKS;
    return block % CHUNK_BLOCKS == 0 && slot < space->backed_slots &&
           used_in_slot(&space->groups[slot / GROUP_SLOTS], slot % GROUP_SLOTS) == 0;
}

static int spell_out(struct group *group)
{
    if (group->used)
        return 0;
    uint16_t *used = mem_alloc(GROUP_BITMAP_BYTES);
    if (!used)
        return -ENOMEM;
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++)
        used[slot] = (uint16_t)used_in_slot(group, slot);
    group->used = used;
    return 0;
}

static void abbreviate(struct group *group)
{
    if (group->used_blocks == group->used_slots * CHUNK_BLOCKS) {
        free(group->used);
        group->used = NULL;
    }
}

static void set_slot(struct space *space, uint64_t slot, unsigned used)
{
    struct group *group = &space->groups[slot / GROUP_SLOTS];
    unsigned within = slot % GROUP_SLOTS, before = used_in_slot(group, within);
    int more_blocks = (int)count_bits(used) - (int)count_bits(before), more_slots = (used != 0) - (before != 0);
    if (group->used)
        group->used[within] = (uint16_t)used;
    group->touched[within / 64] ^= (uint64_t)(more_slots != 0) << within % 64;
    group->used_blocks = (uint16_t)(group->used_blocks + more_blocks);
    group->used_slots = (uint16_t)(group->used_slots + more_slots);
    space->used_blocks += (uint64_t)more_blocks;
    space->used_slots += (uint64_t)more_slots;
    if (used)
        space->end_of_use = MAX(space->end_of_use, slot + 1);
}

/* A run lies in one slot or two, so its bits fit the slot's and the next one's side by side. */
static uint32_t run_bits(uint64_t block, unsigned blocks)
{
    return ((1U << blocks) - 1) << block % CHUNK_BLOCKS;
}

static uint32_t used_around(const struct group *group, unsigned block)
{
    unsigned slot = block / CHUNK_BLOCKS;
    return used_in_slot(group, slot) | (slot + 1 < GROUP_SLOTS ? used_in_slot(group, slot + 1) : ALL_USED) << 16;
}

static int flip_run(struct space *space, uint64_t block, unsigned blocks, bool to_used)
{
    if (blocks == 0 || blocks > CHUNK_BLOCKS || block + blocks > space->slots * CHUNK_BLOCKS ||
        block % GROUP_BLOCKS + blocks > GROUP_BLOCKS)
        return -ERANGE;
    struct group *group = &space->groups[block / GROUP_BLOCKS];
    uint32_t bits = run_bits(block, blocks), used = used_around(group, block % GROUP_BLOCKS);
    if ((used & bits) != (to_used ? 0 : bits))
        return -EEXIST;
    if (bits != ALL_USED && spell_out(group) != 0)
        return -ENOMEM;
    set_slot(space, block / CHUNK_BLOCKS, (used ^ bits) & ALL_USED);
    if (bits >> 16)
        set_slot(space, block / CHUNK_BLOCKS + 1, (used ^ bits) >> 16);
    abbreviate(group);
    return 0;
}

int space_claim(struct space *space, uint64_t block, unsigned blocks)
{
    return flip_run(space, block, blocks, true);
}

void space_release(struct space *space, uint64_t block, unsigned blocks)
{
    if (flip_run(space, block, blocks, false) == 0 &&
        space->groups[block / GROUP_BLOCKS].used_blocks <= GROUP_BLOCKS / 2)
        space->first_roomy = MIN(space->first_roomy, block / GROUP_BLOCKS);
}

int space_claim_group(struct space *space, uint64_t index, const uint8_t bitmap[GROUP_BITMAP_BYTES])
{
    if (index >= group_count(space->slots))
        return -ERANGE;
    struct group *group = &space->groups[index];
    int result = spell_out(group);
    for (unsigned i = 0; result == 0 && i < GROUP_SLOTS; i++) {
        unsigned bits = bitmap[2 * i] | (unsigned)bitmap[2 * i + 1] << 8;
        if (bits && index * GROUP_SLOTS + i >= space->slots)
            result = -ERANGE;
        else if (bits & group->used[i])
            result = -EEXIST;
        else if (bits)
            set_slot(space, index * GROUP_SLOTS + i, group->used[i] | bits);
    }
    abbreviate(group);
    return result;
}

void space_get_group(const struct space *space, uint64_t index, uint8_t bitmap[GROUP_BITMAP_BYTES])
{
    for (unsigned i = 0; i < GROUP_SLOTS; i++) {
        unsigned bits = used_in_slot(&space->groups[index], i);
        bitmap[2 * i] = (uint8_t)bits;
        bitmap[2 * i + 1] = (uint8_t)(bits >> 8);
    }
}

static unsigned backed_in_group(const struct space *space, uint64_t index)
{
    return (unsigned)MIN(space->backed_slots - index * GROUP_SLOTS, GROUP_SLOTS);
}

static unsigned free_in_group(const struct space *space, uint64_t index)
{
    unsigned backed = backed_in_group(space, index), used = space->groups[index].used_slots;
    return backed > used ? backed - used : 0;
}

/* The first fit from the cursor on, within its group, or -1. */
static int find_run(const struct space *space, const struct cursor *cursor, unsigned blocks)
{
    const struct group *group = &space->groups[cursor->group];
    unsigned block = cursor->block, step = blocks == CHUNK_BLOCKS ? CHUNK_BLOCKS : 1;
    /* From the middle of a free slot, a run could use up two where one was promised. */
    if (block < GROUP_BLOCKS && used_in_slot(group, block / CHUNK_BLOCKS) == 0)
        block -= block % CHUNK_BLOCKS;
    for (block = DIVIDE_UP(block, step) * step; block + blocks <= backed_in_group(space, cursor->group) * CHUNK_BLOCKS;
         block += step)
        if (!(used_around(group, block) & run_bits(block, blocks)))
            return (int)block;
    return -1;
}

static bool has_a_stream(const struct space *space, uint64_t index)
{
    for (unsigned stream = 0; stream < STREAMS; stream++)
        if (space->cursors[stream].set && space->cursors[stream].group == index)
            return true;
    return false;
}

static int64_t find_roomy_group(struct space *space, enum stream stream)
{
    uint64_t count = group_count(space->backed_slots);
    while (space->first_roomy < count && space->groups[space->first_roomy].used_blocks > GROUP_BLOCKS / 2)
        space->first_roomy++;
    unsigned wanted_slots = stream == STREAM_SMALL ? 1 : GROUP_SLOTS / 2;
    for (uint64_t i = space->first_roomy; i < count; i++)
        if (space->groups[i].used_blocks <= GROUP_BLOCKS / 2 && free_in_group(space, i) >= wanted_slots &&
            !has_a_stream(space, i))
            return (int64_t)i;
    return -ENOSPC;
}

static int64_t find_any_group(const struct space *space, uint64_t start)
{
    uint64_t count = group_count(space->backed_slots);
    int64_t best = -ENOSPC;
    unsigned most_free = 0;
    for (uint64_t seen = 0; seen < count && (best < 0 || seen < LOOK_AHEAD_GROUPS); seen++) {
        uint64_t i = (start + seen) % count;
        if (free_in_group(space, i) > most_free) {
            most_free = free_in_group(space, i);
            best = (int64_t)i;
        }
    }
    return best;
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
