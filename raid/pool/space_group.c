#include "raid/pool/space_group.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct mask_list {
    uint64_t partial[GROUP_SLOT_WORDS];     /* a bit for each slot that has a mask */
    uint8_t masks_before[GROUP_SLOT_WORDS]; /* how many bits the earlier words of `partial` have */
    uint16_t masks[];                       /* in the order of their slots */
};

enum {
    ALL_USED = 0xffff,
    /* Lists of these lengths fill the heap's pieces exactly, and come in few sizes, so that its holes are reused. */
    SHORTEST_LIST_MASKS = 10,
    LIST_STEP_MASKS = 16,
    LONGEST_LIST_MASKS = (GROUP_BITMAP_BYTES - offsetof(struct mask_list, masks)) / sizeof(uint16_t),
};

static bool has_table(const struct space_group *group)
{
    return group->mask_capacity == GROUP_SLOTS;
}

static bool has_list(const struct space_group *group)
{
    return group->mask_capacity > 0 && !has_table(group);
}

static bool is_partial(unsigned mask)
{
    return mask != 0 && mask != ALL_USED;
}

static unsigned lowest_bit(uint64_t bits)
{
    return (unsigned)__builtin_ctzll(bits);
}

void group_destroy(struct space_group *group)
{
    free(group->list);
    *group = (struct space_group){0};
}

/* Where the slot's mask is in the list, or would be put. */
static unsigned list_position(const struct mask_list *list, unsigned slot)
{
    return list->masks_before[slot / 64] + count_bits(list->partial[slot / 64] & ((1ULL << slot % 64) - 1));
}

static unsigned mask_of(const struct space_group *group, unsigned slot)
{
    if (group_slot_is_free(group, slot))
        return 0;
    if (has_table(group))
        return group->table[slot];
    if (!has_list(group) || !(group->list->partial[slot / 64] >> slot % 64 & 1))
        return ALL_USED;
    return group->list->masks[list_position(group->list, slot)];
}

static void change_list(struct space_group *group, unsigned slot, unsigned before, unsigned after)
{
    struct mask_list *list = group->list;
    assert(list);
    unsigned position = list_position(list, slot);
    int more_masks = is_partial(after) - is_partial(before);
    if (more_masks != 0) {
        unsigned next = position + is_partial(before);
        memmove(list->masks + next + more_masks, list->masks + next,
                (group->partial_slots - next) * sizeof *list->masks);
        list->partial[slot / 64] ^= 1ULL << slot % 64;
        for (unsigned word = slot / 64 + 1; word < GROUP_SLOT_WORDS; word++)
            list->masks_before[word] = (uint8_t)(list->masks_before[word] + more_masks);
    }
    if (is_partial(after))
        list->masks[position] = (uint16_t)after;
}

/* There must be room for the mask. The caller counts the blocks. */
static void change_mask(struct space_group *group, unsigned slot, unsigned before, unsigned after)
{
    if (has_table(group))
        group->table[slot] = (uint16_t)after;
    else if (is_partial(before) || is_partial(after))
        change_list(group, slot, before, after);
    int more_slots = (after != 0) - (before != 0);
    group->touched[slot / 64] ^= (uint64_t)(more_slots != 0) << slot % 64;
    group->used_slots = (uint16_t)(group->used_slots + more_slots);
    group->partial_slots = (uint16_t)(group->partial_slots + is_partial(after) - is_partial(before));
}

static void get_masks(const struct space_group *group, uint16_t masks[GROUP_SLOTS])
{
    if (has_table(group)) {
        memcpy(masks, group->table, GROUP_BITMAP_BYTES);
        return;
    }
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++)
        masks[slot] = group_slot_is_free(group, slot) ? 0 : ALL_USED;
    for (unsigned word = 0, position = 0; has_list(group) && word < GROUP_SLOT_WORDS; word++)
        for (uint64_t left = group->list->partial[word]; left; left &= left - 1)
            masks[word * 64 + lowest_bit(left)] = group->list->masks[position++];
}

static void fill_list(struct mask_list *list, const uint16_t masks[GROUP_SLOTS])
{
    for (unsigned word = 0, position = 0; word < GROUP_SLOT_WORDS; word++) {
        uint64_t partial = 0;
        for (unsigned bit = 0; bit < 64; bit++)
            partial |= (uint64_t)is_partial(masks[word * 64 + bit]) << bit;
        list->partial[word] = partial;
        list->masks_before[word] = (uint8_t)position;
        for (; partial; partial &= partial - 1)
            list->masks[position++] = masks[word * 64 + lowest_bit(partial)];
    }
}

static unsigned capacity_for(unsigned masks)
{
    unsigned steps = DIVIDE_UP(MAX(masks, SHORTEST_LIST_MASKS) - SHORTEST_LIST_MASKS, LIST_STEP_MASKS);
    unsigned capacity = SHORTEST_LIST_MASKS + steps * LIST_STEP_MASKS;
    return masks == 0 ? 0 : capacity <= LONGEST_LIST_MASKS ? capacity : GROUP_SLOTS;
}

static size_t list_bytes(unsigned masks)
{
    return offsetof(struct mask_list, masks) + masks * sizeof(uint16_t);
}

/* Moves the masks to memory of another size, which must hold them all. */
static int set_capacity(struct space_group *group, unsigned capacity)
{
    void *memory = capacity ? mem_alloc(capacity == GROUP_SLOTS ? GROUP_BITMAP_BYTES : list_bytes(capacity)) : NULL;
    if (capacity && !memory)
        return -ENOMEM;
    if (capacity == GROUP_SLOTS)
        get_masks(group, memory);
    else if (memory && has_table(group))
        fill_list(memory, group->table);
    else if (memory && has_list(group))
        memcpy(memory, group->list, list_bytes(group->partial_slots));
    free(group->list);
    group->list = memory;
    group->mask_capacity = (uint16_t)capacity;
    return 0;
}

static int make_room(struct space_group *group, unsigned masks)
{
    return masks <= group->mask_capacity ? 0 : set_capacity(group, capacity_for(masks));
}

/* Some room is left over, so that a mask that comes and goes does not move the others each time. */
static void give_back_room(struct space_group *group)
{
    enum { SPARE_MASKS = LIST_STEP_MASKS / 2 };
    unsigned capacity = group->partial_slots ? capacity_for(group->partial_slots + SPARE_MASKS) : 0;
    if (capacity < group->mask_capacity)
        (void)set_capacity(group, capacity); /* without memory, the larger one serves as well */
}

int group_flip_run(struct space_group *group, unsigned block, unsigned blocks, bool to_used)
{
    /* A run lies in one slot or two, so its bits fit the slot's and the next one's side by side. */
    unsigned slot = block / CHUNK_BLOCKS;
    uint32_t bits = ((1U << blocks) - 1) << block % CHUNK_BLOCKS;
    uint32_t before = mask_of(group, slot) | (bits > ALL_USED ? mask_of(group, slot + 1) << CHUNK_BLOCKS : 0);
    if ((before & bits) != (to_used ? 0 : bits))
        return -EEXIST;
    uint32_t after = before ^ bits;
    /* A mask that goes is taken out first, since the list may have no room for both it and one that comes. */
    int first_more = is_partial(after & ALL_USED) - is_partial(before & ALL_USED);
    int second_more = is_partial(after >> CHUNK_BLOCKS) - is_partial(before >> CHUNK_BLOCKS);
    if (make_room(group, (unsigned)(group->partial_slots + first_more + second_more)) != 0)
        return -ENOMEM;
    if (second_more < 0)
        change_mask(group, slot + 1, before >> CHUNK_BLOCKS, after >> CHUNK_BLOCKS);
    change_mask(group, slot, before & ALL_USED, after & ALL_USED);
    if (second_more >= 0 && bits > ALL_USED)
        change_mask(group, slot + 1, before >> CHUNK_BLOCKS, after >> CHUNK_BLOCKS);
    group->used_blocks = (uint16_t)(to_used ? group->used_blocks + blocks : group->used_blocks - blocks);
    if (first_more + second_more < 0)
        give_back_room(group);
    return 0;
}

/* Makes an empty group hold these masks. */
static int set_masks(struct space_group *group, const uint16_t masks[GROUP_SLOTS])
{
    unsigned partial_slots = 0;
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++)
        partial_slots += is_partial(masks[slot]);
    if (make_room(group, partial_slots) != 0)
        return -ENOMEM;
    if (has_table(group))
        memcpy(group->table, masks, GROUP_BITMAP_BYTES);
    else if (has_list(group))
        fill_list(group->list, masks);
    group->partial_slots = (uint16_t)partial_slots;
    for (unsigned word = 0; word < GROUP_SLOT_WORDS; word++) {
        uint64_t touched = 0;
        for (unsigned bit = 0; bit < 64; bit++)
            touched |= (uint64_t)(masks[word * 64 + bit] != 0) << bit;
        group->touched[word] = touched;
        group->used_slots = (uint16_t)(group->used_slots + count_bits(touched));
    }
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot += 64 / CHUNK_BLOCKS) {
        uint64_t blocks;
        memcpy(&blocks, masks + slot, sizeof blocks);
        group->used_blocks = (uint16_t)(group->used_blocks + count_bits(blocks));
    }
    return 0;
}

int group_add_bitmap(struct space_group *group, const uint8_t bitmap[GROUP_BITMAP_BYTES])
{
    uint16_t masks[GROUP_SLOTS] = {0};
    if (group->used_slots > 0)
        get_masks(group, masks);
    unsigned twice = 0;
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++) {
        unsigned added = bitmap[2 * slot] | (unsigned)bitmap[2 * slot + 1] << 8;
        twice |= masks[slot] & added;
        masks[slot] = (uint16_t)(masks[slot] | added);
    }
    struct space_group sum = {0};
    int result = twice ? -EEXIST : set_masks(&sum, masks);
    if (result != 0)
        return result;
    group_destroy(group);
    *group = sum;
    return 0;
}

void group_get_bitmap(const struct space_group *group, uint8_t bitmap[GROUP_BITMAP_BYTES])
{
    uint16_t masks[GROUP_SLOTS];
    get_masks(group, masks);
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++) {
        bitmap[2 * slot] = (uint8_t)masks[slot];
        bitmap[2 * slot + 1] = (uint8_t)(masks[slot] >> 8);
    }
}

/* The first slot from this one on that is wholly free, or GROUP_SLOTS. */
static unsigned next_free_slot(const struct space_group *group, unsigned slot)
{
    for (; slot < GROUP_SLOTS; slot += 64 - slot % 64) {
        uint64_t free_slots = ~group->touched[slot / 64] >> slot % 64;
        if (free_slots)
            return slot + lowest_bit(free_slots);
    }
    return GROUP_SLOTS;
}

/* Keeps the bits at which `length` set bits in a row begin, for a length of up to 16. Each step may double the run. */
static uint64_t run_starts(uint64_t bits, unsigned length)
{
    bits &= bits >> (length / 2);
    bits &= bits >> ((length + 1) / 4);
    bits &= bits >> ((length + 3) / 8);
    return bits & bits >> ((length + 7) / 16);
}

/* Looks at four slots at a time, of which the last is looked at again, because a run may reach into it. */
static unsigned find_in_table(const uint16_t *table, unsigned block, unsigned blocks)
{
    enum { WINDOW_SLOTS = 64 / CHUNK_BLOCKS };
    while (block < GROUP_BLOCKS) {
        unsigned slot = MIN(block / CHUNK_BLOCKS, GROUP_SLOTS - WINDOW_SLOTS);
        const uint16_t *masks = table + slot;
        uint64_t used = masks[0] | (uint64_t)masks[1] << 16 | (uint64_t)masks[2] << 32 | (uint64_t)masks[3] << 48;
        uint64_t starts = run_starts(~used, blocks) >> (block - slot * CHUNK_BLOCKS);
        if (starts)
            return block + lowest_bit(starts);
        if (slot + WINDOW_SLOTS == GROUP_SLOTS)
            break;
        block = (slot + WINDOW_SLOTS - 1) * CHUNK_BLOCKS;
    }
    return GROUP_BLOCKS;
}

/* The first run that begins in a partly used slot, from `block` on and before `end_slot`, or else that slot's start. */
static unsigned find_in_list(const struct space_group *group, unsigned block, unsigned blocks, unsigned end_slot)
{
    const struct mask_list *list = group->list;
    unsigned first_slot = block / CHUNK_BLOCKS, position = list_position(list, first_slot);
    for (unsigned from = first_slot; from < end_slot; from += 64 - from % 64) {
        for (uint64_t left = list->partial[from / 64] >> from % 64; left; left &= left - 1, position++) {
            unsigned slot = from + lowest_bit(left), next = slot + 1;
            if (slot >= end_slot)
                return end_slot * CHUNK_BLOCKS;
            bool next_is_partial = next < GROUP_SLOTS && list->partial[next / 64] >> next % 64 & 1;
            uint32_t next_mask = next == end_slot && next < GROUP_SLOTS ? 0 : ALL_USED;
            next_mask = next_is_partial ? list->masks[position + 1] : next_mask;
            uint32_t passed = slot == first_slot ? (1U << block % CHUNK_BLOCKS) - 1 : 0;
            uint64_t starts = run_starts(~(list->masks[position] | passed | next_mask << 16), blocks) & ALL_USED;
            if (starts)
                return slot * CHUNK_BLOCKS + lowest_bit(starts);
        }
    }
    return end_slot * CHUNK_BLOCKS;
}

unsigned group_find_run(const struct space_group *group, unsigned block, unsigned blocks)
{
    unsigned slot = block / CHUNK_BLOCKS, free_slot = next_free_slot(group, slot);
    /* From the middle of a free slot, a run could use up two where one was promised. */
    if (blocks == CHUNK_BLOCKS || free_slot == slot || group->partial_slots == 0)
        return free_slot * CHUNK_BLOCKS;
    return has_table(group) ? find_in_table(group->table, block, blocks)
                            : find_in_list(group, block, blocks, free_slot);
}
