/*
 * Which blocks of one group, 16 MiB of a drive, are in use. Slots and blocks are counted from the group's start.
 *
 * A slot that is wholly free or wholly used takes one bit. Only a partly used slot needs a mask, with a bit for each of
 * its blocks. The masks are kept in a list, or in a table of all slots once that is smaller.
 *
 * A zeroed group is empty. It belongs to a space, under the same lock, and owns its list or table.
 */
#pragma once

#include "raid/drive/geometry.h"

enum {
    GROUP_SLOTS = 256,
    GROUP_BLOCKS = GROUP_SLOTS * CHUNK_BLOCKS,
    GROUP_BITMAP_BYTES = GROUP_BLOCKS / 8,
    GROUP_SLOT_WORDS = GROUP_SLOTS / 64,
};

struct space_group {
    uint64_t touched[GROUP_SLOT_WORDS]; /* a bit for each slot that is not wholly free */
    union {
        struct mask_list *list; /* NULL if `mask_capacity` is 0 */
        uint16_t *table;        /* if `mask_capacity` is GROUP_SLOTS */
    };
    uint16_t mask_capacity, partial_slots;
    uint16_t used_slots, used_blocks;
};

void group_destroy(struct space_group *group);

static inline bool group_slot_is_free(const struct space_group *group, unsigned slot)
{
    return !(group->touched[slot / 64] >> slot % 64 & 1);
}

/*
 * The first free run from `block` on, or GROUP_BLOCKS. A whole chunk gets a slot to itself, and no run takes blocks
 * from two free slots.
 */
unsigned group_find_run(const struct space_group *group, unsigned block, unsigned blocks);

/*
 * Marks a run of up to one chunk as used or free. Returns -EEXIST if any block of it is so already, or -ENOMEM, and
 * has then changed nothing. Only a run that leaves more slots partly used can need memory.
 */
int group_flip_run(struct space_group *group, unsigned block, unsigned blocks, bool to_used);

/* Marks the bitmap's blocks as used. Errors are those of group_flip_run. */
int group_add_bitmap(struct space_group *group, const uint8_t bitmap[GROUP_BITMAP_BYTES]);
void group_get_bitmap(const struct space_group *group, uint8_t bitmap[GROUP_BITMAP_BYTES]);
