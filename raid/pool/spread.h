/*
 * Which members may hold pieces that guard one another: the chunks and parities of a segment, or the copies of a chunk,
 * of a blob or of a log record. Such pieces are a set, and the rule is that no drive holds two of one set. Whoever
 * places, counts or checks sets asks here.
 *
 * No state and no locks. `pool` is the one whose members are meant. NULL asks for the rule that holds in any pool.
 */
#pragma once

#include "raid/drive/geometry.h"

struct pool;

/* The members that may take no further piece of a set which has pieces on `taken`. */
member_set spread_excludes(const struct pool *pool, member_set taken);
/* The most pieces that one set can have on these members. */
unsigned spread_most_pieces(const struct pool *pool, member_set among);
/* How many sets of `pieces` slots can be made from the free slots of these members. */
uint64_t spread_count_sets(const struct pool *pool, const uint64_t free_slots[MAX_MEMBERS], member_set among,
                           unsigned pieces);
