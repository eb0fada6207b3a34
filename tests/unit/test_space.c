/* One drive's allocator against a flag for each block. */
#include "raid/pool/space.h"
#include "tests/unit/seeded.h"
#include "tests/unit/unit.h"

#include <errno.h>
#include <string.h>

enum {
    SLOTS = 3 * GROUP_SLOTS + 40,
    BLOCKS = SLOTS * CHUNK_BLOCKS,
    GROUPS = DIVIDE_UP(SLOTS, GROUP_SLOTS),
    STEPS = 40000
};

static struct space space;
static bool used[GROUPS * GROUP_BLOCKS];
static struct extent held[BLOCKS];
static size_t held_count;

static unsigned count_used(uint64_t first, unsigned blocks)
{
    unsigned count = 0;
    while (blocks-- > 0)
        count += used[first++];
    return count;
}

static void hold(uint64_t first, unsigned blocks)
{
    assert_int_equal(count_used(first, blocks), 0);
    memset(used + first, true, blocks);
    held[held_count++] = (struct extent){first, blocks};
}

/* The promise: a free slot serves any request, and no request costs more than one. */
static void take(unsigned blocks)
{
    uint64_t free_slots = space_free_slots(&space);
    int64_t first = space_take(&space, (enum stream)below(STREAMS), blocks, false);
    if (first < 0) {
        assert_int_equal(first, -ENOSPC);
        assert_int_equal(free_slots, 0);
        return;
    }
    assert_true(first + blocks <= BLOCKS && first % GROUP_BLOCKS + blocks <= GROUP_BLOCKS);
    assert_true(space_free_slots(&space) + 1 >= free_slots);
    hold((uint64_t)first, blocks);
}

static void claim(uint64_t first, unsigned blocks)
{
    bool outside = first + blocks > BLOCKS || first % GROUP_BLOCKS + blocks > GROUP_BLOCKS;
    int expected = outside ? -ERANGE : count_used(first, blocks) ? -EEXIST : 0;
    assert_int_equal(space_claim(&space, first, blocks), expected);
    if (expected == 0)
        hold(first, blocks);
}

static void release(size_t which)
{
    space_release(&space, held[which].start, held[which].blocks);
    memset(used + held[which].start, false, held[which].blocks);
    held[which] = held[--held_count];
}

static void compare_with_model(void)
{
    struct space copy = {0};
    assert_int_equal(space_resize(&copy, SLOTS), 0);
    for (uint64_t group = 0; group < GROUPS; group++) {
        uint8_t bitmap[GROUP_BITMAP_BYTES];
        space_get_group(&space, group, bitmap);
        for (unsigned block = 0; block < GROUP_BLOCKS; block++)
            assert_int_equal(bitmap[block / 8] >> block % 8 & 1, used[group * GROUP_BLOCKS + block]);
        assert_int_equal(space_claim_group(&copy, group, bitmap), 0);
    }
    uint64_t used_slots = 0;
    for (uint64_t slot = 0; slot < SLOTS; slot++)
        used_slots += count_used(slot * CHUNK_BLOCKS, CHUNK_BLOCKS) > 0;
    assert_true(space.used_slots == used_slots && copy.used_slots == used_slots);
    assert_true(space.used_blocks == count_used(0, BLOCKS) && copy.used_blocks == space.used_blocks);
    space_destroy(&copy);
}

TEST(filling_and_emptying_follows_the_model)
{
    unsigned steps_when_full = 0;
    assert_int_equal(space_resize(&space, SLOTS), 0);
    space.backed_slots = SLOTS;
    for (unsigned step = 0; step < STEPS; step++) {
        unsigned blocks = below(2) ? CHUNK_BLOCKS : 1 + (unsigned)below(CHUNK_BLOCKS);
        if (held_count > 0 && below(10) < (step / 4000 % 2 ? 7U : 2U))
            release(below(held_count));
        else if (below(8) == 0)
            claim(below(BLOCKS + CHUNK_BLOCKS), blocks);
        else
            take(blocks);
        steps_when_full += space_free_slots(&space) == 0;
        if (step % 500 == 0)
            compare_with_model();
    }
    assert_true(steps_when_full > 0);
    while (held_count > 0)
        release(0);
    compare_with_model();
    space_destroy(&space);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(filling_and_emptying_follows_the_model)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
