#include "raid/pool/spread.h"

#include <assert.h>

member_set spread_excludes(const struct pool *pool, member_set taken)
{
    (void)pool;
    return taken;
}

unsigned spread_most_pieces(const struct pool *pool, member_set among)
{
    (void)pool;
    return count_bits(among);
}

uint64_t spread_count_sets(const struct pool *pool, const uint64_t free_slots[MAX_MEMBERS], member_set among,
                           unsigned pieces)
{
    (void)pool;
    assert(pieces > 0);
    uint64_t total = 0;
    for_each_member (member, among)
        total += free_slots[member];
    /* A drive can be in each set once. One that has more than there are sets fills a place in all of them. */
    for (bool again = true; again;) {
        again = false;
        for_each_member (member, among) {
            if (pieces > 1 && free_slots[member] > total / pieces) {
                total -= free_slots[member];
                among &= ~MEMBER_BIT(member);
                pieces--;
                again = true;
            }
        }
    }
    return total / pieces;
}
