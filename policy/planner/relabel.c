/*
 * Drives that are alike can trade everything that the plan gives them without changing a single conflict. Of all such
 * mappings of colours to drives, this picks the one that moves the fewest bytes.
 */
#include "policy/planner/assignment.h"
#include "policy/planner/board.h"
#include "policy/util/array.h"

#include <errno.h>

/* More bytes than any plan moves. */
#define FORBIDDEN ((int64_t)1 << 52)

static bool alike(const struct plan_drive *a, const struct plan_drive *b)
{
    return a->access_cost == b->access_cost && a->rotates == b->rotates;
}

/* Sets costs[colour][drive] to the bytes that must move if that colour goes to that drive. */
static void price_mappings(const struct board *board, int64_t *costs)
{
    const struct plan_drive *drives = board->pool->drives;
    unsigned count = board->pool->drive_count;
    int64_t total_bytes[MAX_PLAN_DRIVES] = {0};
    bool pinned[MAX_PLAN_DRIVES] = {0};
    for (size_t i = 0; i < board->piece_count; i++) {
        const struct piece *piece = &board->pieces[i];
        total_bytes[piece->drive] += piece->bytes;
        costs[piece->drive * count + piece->home] -= piece->bytes;
        pinned[piece->drive] |= board->segments[piece->segment].pinned;
    }
    for (unsigned colour = 0; colour < count; colour++) {
        for (unsigned drive = 0; drive < count; drive++) {
            int64_t *cost = &costs[colour * count + drive];
            *cost += total_bytes[colour];
            if (drive != colour && (pinned[colour] || !alike(&drives[colour], &drives[drive]) ||
                                    (uint64_t)*cost > drives[drive].room_bytes))
                *cost = FORBIDDEN;
        }
    }
}

int relabel_colours(struct board *board)
{
    unsigned count = board->pool->drive_count, drive_of[MAX_PLAN_DRIVES];
    int64_t *costs = array_new((size_t)count * count, sizeof *costs);
    if (!costs)
        return -ENOMEM;
    price_mappings(board, costs);
    cheapest_assignment(costs, count, drive_of);
    uint64_t bytes = 0;
    for (unsigned colour = 0; colour < count; colour++)
        bytes += (uint64_t)costs[colour * count + drive_of[colour]];
    free(costs);
    if (bytes < board->moved_bytes)
        for (uint32_t piece = 0; piece < board->piece_count; piece++)
            board_place(board, piece, drive_of[board->pieces[piece].drive]);
    return 0;
}
