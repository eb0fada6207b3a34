/*
 * One drive's free space, in memory.
 *
 * Space is handed out in blocks, but promised in slots: aligned runs of one chunk that are wholly free. No request is
 * longer than a slot, so a free slot can always serve it, however fragmented the rest is. Each stream fills a group
 * of its own, which keeps a file's data in long runs, with parity and small files out of their way. Groups are
 * graded by their room, so that a stream finds its next one without a scan.
 *
 * Belongs to a member, under the pool's lock.
 */
#pragma once

#include "raid/pool/space_group.h"
#include "raid/util/bit_tree.h"

enum stream { STREAM_DATA, STREAM_SPARE, STREAM_SMALL, STREAM_METADATA, STREAMS };

/*
 * How much room a group has. It has grade N, up to GRADE_HALF_THE_SLOTS, if at least 2^N of its slots are free. It has
 * GRADE_HALF_THE_BLOCKS if a slot and at least half of its blocks are free.
 */
enum { GRADE_HALF_THE_SLOTS = 7, GRADE_HALF_THE_BLOCKS, GRADES };

struct space {
    struct space_group *groups;
    struct bit_tree lacking[GRADES]; /* a bit for each group that lacks the grade */
    uint64_t slots;
    uint64_t backed_slots; /* only these are handed out; the owner raises it as a sparse drive gets its space */
    uint64_t used_slots, used_blocks;
    uint64_t end_of_use; /* no slot from here on has been used */
    struct cursor {
        bool set;
        uint64_t group;
        unsigned block;
    } cursors[STREAMS];
};

/* Sets the size of a zeroed space, or changes it to one that is no less than `end_of_use`. */
int space_resize(struct space *space, uint64_t slots);
void space_destroy(struct space *space);

static inline uint64_t space_free_slots(const struct space *space)
{
    return space->backed_slots > space->used_slots ? space->backed_slots - space->used_slots : 0;
}

/* Whether a slot starts at this block, and could be handed out. */
bool space_has_free_slot(const struct space *space, uint64_t block);

/*
 * Returns the first block, -ENOSPC or -ENOMEM. If `choosy`, it is -ENOSPC sooner than share a group or
 * a crowded one.
 */
int64_t space_take(struct space *space, enum stream stream, unsigned blocks, bool choosy);

/* Marks blocks as used. -EEXIST if any of them is already, -ERANGE if they are not within one group of the drive. */
int space_claim(struct space *space, uint64_t block, unsigned blocks);
int space_claim_group(struct space *space, uint64_t group, const uint8_t bitmap[GROUP_BITMAP_BYTES]);

/* Blocks that there is no memory to record as free, or that are free already, are left as they are. */
void space_release(struct space *space, uint64_t block, unsigned blocks);

void space_get_group(const struct space *space, uint64_t group, uint8_t bitmap[GROUP_BITMAP_BYTES]);
