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
static unsigned refuse_one_in, refusals; /* of the requests for memory; 0 refuses none */

void *mem_alloc(size_t bytes)
{
    bool refused = refuse_one_in && below(refuse_one_in) == 0;
    refusals += refused;
    return refused ? NULL : calloc(1, MAX(bytes, 1));
}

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

static unsigned count_partial_slots(uint64_t first, unsigned blocks)
{
    unsigned count = 0;
    for (uint64_t slot = first / CHUNK_BLOCKS; slot * CHUNK_BLOCKS < first + blocks; slot++)
        count += count_used(slot * CHUNK_BLOCKS, CHUNK_BLOCKS) % CHUNK_BLOCKS != 0;
    return count;
}

/* Where the stream's next run belongs if it stays in its group, or -1. */
static int64_t first_fit(struct cursor cursor, unsigned blocks)
{
    uint64_t first = cursor.group * GROUP_BLOCKS + cursor.block;
    uint64_t end = MIN((cursor.group + 1) * GROUP_BLOCKS, space.backed_slots * CHUNK_BLOCKS);
    if (first < end && count_used(first - first % CHUNK_BLOCKS, CHUNK_BLOCKS) == 0)
        first -= first % CHUNK_BLOCKS;
    for (; cursor.set && first + blocks <= end; first++)
        if ((blocks < CHUNK_BLOCKS || first % CHUNK_BLOCKS == 0) && count_used(first, blocks) == 0)
            return (int64_t)first;
    return -1;
}

/* The promise: a free slot serves any request, and no request costs more than one. */
static void take(unsigned blocks)
{
    enum stream stream = (enum stream)below(STREAMS);
    uint64_t free_slots = space_free_slots(&space);
    unsigned refusals_before = refusals;
    int64_t expected = first_fit(space.cursors[stream], blocks), first = space_take(&space, stream, blocks, false);
    if (first == -ENOMEM && refusals > refusals_before && blocks < CHUNK_BLOCKS)
        return;
    if (first < 0) {
        assert_int_equal(first, -ENOSPC);
        assert_int_equal(free_slots, 0);
        assert_int_equal(expected, -1);
        return;
    }
    assert_int_equal(first,
                     expected >= 0 ? expected : first_fit((struct cursor){true, first / GROUP_BLOCKS, 0}, blocks));
    assert_true(first + blocks <= BLOCKS && first % GROUP_BLOCKS + blocks <= GROUP_BLOCKS);
    assert_true((uint64_t)first + blocks <= space.backed_slots * CHUNK_BLOCKS);
    assert_true(space_free_slots(&space) + 1 >= free_slots);
    hold((uint64_t)first, blocks);
}

static void claim(uint64_t first, unsigned blocks)
{
    bool outside = first + blocks > BLOCKS || first % GROUP_BLOCKS + blocks > GROUP_BLOCKS;
    int expected = outside ? -ERANGE : count_used(first, blocks) ? -EEXIST : 0;
    unsigned refusals_before = refusals;
    int result = space_claim(&space, first, blocks);
    if (expected == 0 && result == -ENOMEM && refusals > refusals_before)
        return;
    assert_int_equal(result, expected);
    if (expected == 0)
        hold(first, blocks);
}

/* Without memory it may leave the piece as it is, but only if freeing it would leave more slots partly used. */
static void release(size_t which)
{
    struct extent piece = held[which];
    uint64_t used_blocks = space.used_blocks;
    unsigned refusals_before = refusals, partial_slots = count_partial_slots(piece.start, piece.blocks);
    space_release(&space, piece.start, piece.blocks);
    memset(used + piece.start, false, piece.blocks);
    held[which] = held[--held_count];
    if (space.used_blocks == used_blocks) {
        assert_true(refusals > refusals_before && count_partial_slots(piece.start, piece.blocks) > partial_slots);
        hold(piece.start, piece.blocks);
    } else if (below(8) == 0) {
        space_release(&space, piece.start, piece.blocks);
        assert_int_equal(space.used_blocks, used_blocks - piece.blocks);
    }
}

static void compare_with_model(void)
{
    unsigned refusing = refuse_one_in;
    refuse_one_in = 0;
    struct space copy = {0};
    assert_int_equal(space_resize(&copy, SLOTS), 0);
    for (uint64_t group = 0; group < GROUPS; group++) {
        uint8_t bitmap[GROUP_BITMAP_BYTES];
        space_get_group(&space, group, bitmap);
        for (unsigned block = 0; block < GROUP_BLOCKS; block++)
            assert_int_equal(bitmap[block / 8] >> block % 8 & 1, used[group * GROUP_BLOCKS + block]);
        assert_int_equal(space_claim_group(&copy, group, bitmap), 0);
        uint8_t again[GROUP_BITMAP_BYTES];
        space_get_group(&copy, group, again);
        assert_memory_equal(again, bitmap, sizeof bitmap);
    }
    uint64_t used_slots = 0;
    for (uint64_t slot = 0; slot < SLOTS; slot++)
        used_slots += count_used(slot * CHUNK_BLOCKS, CHUNK_BLOCKS) > 0;
    assert_true(space.used_slots == used_slots && copy.used_slots == used_slots);
    assert_true(space.used_blocks == count_used(0, BLOCKS) && copy.used_blocks == space.used_blocks);
    space_destroy(&copy);
    refuse_one_in = refusing;
}

static void open_space(uint64_t slots)
{
    assert_int_equal(space_resize(&space, slots), 0);
    space.backed_slots = slots;
}

static void empty_and_close(void)
{
    refuse_one_in = 0;
    while (held_count > 0)
        release(0);
    compare_with_model();
    for (uint64_t group = 0; group < GROUPS; group++)
        assert_int_equal(space.groups[group].mask_capacity, 0);
    space_destroy(&space);
}

static void step_at_random(unsigned step, unsigned blocks)
{
    if (held_count > 0 && below(10) < (step / 4000 % 2 ? 7U : 2U))
        release(below(held_count));
    else if (below(8) == 0)
        claim(below(BLOCKS + CHUNK_BLOCKS), blocks);
    else
        take(blocks);
    if (step % 500 == 0)
        compare_with_model();
}

static unsigned any_length(void)
{
    return below(2) ? CHUNK_BLOCKS : 1 + (unsigned)below(CHUNK_BLOCKS);
}

TEST(filling_and_emptying_follows_the_model)
{
    unsigned steps_when_full = 0;
    open_space(SLOTS);
    for (unsigned step = 0; step < STEPS; step++) {
        step_at_random(step, any_length());
        steps_when_full += space_free_slots(&space) == 0;
    }
    assert_true(steps_when_full > 0);
    empty_and_close();
}

TEST(tiny_pieces_follow_the_model_with_and_without_memory)
{
    for (unsigned refusing = 0; refusing <= 2; refusing += 2) {
        unsigned steps_with_a_table = 0;
        open_space(SLOTS);
        refuse_one_in = refusing;
        for (unsigned step = 0; step < 2 * STEPS; step++) {
            step_at_random(step, 1 + (unsigned)below(below(20) ? 3 : CHUNK_BLOCKS));
            steps_with_a_table += space.groups[0].mask_capacity == GROUP_SLOTS;
        }
        assert_true(steps_with_a_table > 0);
        empty_and_close();
    }
}

TEST(resizing_backing_and_lack_of_memory_follow_the_model)
{
    open_space(SLOTS);
    refuse_one_in = 8;
    for (unsigned step = 0; step < STEPS; step++) {
        if (below(200) == 0)
            space.backed_slots = below(2) ? SLOTS : below(SLOTS);
        if (below(100) == 0) {
            int result = space_resize(&space, SLOTS);
            assert_true(result == 0 || result == -ENOMEM);
        }
        step_at_random(step, any_length());
    }
    empty_and_close();
}

TEST(a_refused_bitmap_changes_nothing)
{
    uint8_t bitmap[GROUP_BITMAP_BYTES] = {0x01, 0, 0xff, 0xff};
    open_space(SLOTS);
    claim(CHUNK_BLOCKS, 1);
    assert_int_equal(space_claim_group(&space, 0, bitmap), -EEXIST);
    bitmap[2] = 0xfe;
    refuse_one_in = 1;
    assert_int_equal(space_claim_group(&space, 0, bitmap), -ENOMEM);
    refuse_one_in = 0;
    compare_with_model();
    assert_int_equal(space_claim_group(&space, 0, bitmap), 0);
    hold(0, 1);
    hold(CHUNK_BLOCKS + 1, CHUNK_BLOCKS - 1);
    assert_int_equal(space.end_of_use, 2);
    bitmap[SLOTS % GROUP_SLOTS * 2] = 1;
    assert_int_equal(space_claim_group(&space, GROUPS - 1, bitmap), -ERANGE);
    assert_int_equal(space_claim_group(&space, GROUPS, bitmap), -ERANGE);
    compare_with_model();
    empty_and_close();
}

TEST(streams_fill_groups_of_their_own_from_the_front)
{
    open_space(2 * STREAMS * GROUP_SLOTS);
    for (unsigned slot = 0; slot < 2 * GROUP_SLOTS; slot++)
        for (unsigned stream = 0; stream < STREAMS; stream++)
            assert_int_equal(space_take(&space, (enum stream)stream, CHUNK_BLOCKS, true),
                             (slot / GROUP_SLOTS * STREAMS + stream) * GROUP_BLOCKS +
                                 slot % GROUP_SLOTS * CHUNK_BLOCKS);
    space_destroy(&space);
}

enum { MANY_GROUPS = 5000 };

/* What a plain scan finds. */
struct survey {
    int64_t first_roomy;
    unsigned most_free_slots;
};

static struct survey survey_groups(const unsigned free_slots[MANY_GROUPS])
{
    struct survey survey = {-ENOSPC, 0};
    for (unsigned group = MANY_GROUPS; group-- > 0;) {
        survey.first_roomy = free_slots[group] >= GROUP_SLOTS / 2 ? group : survey.first_roomy;
        survey.most_free_slots = MAX(survey.most_free_slots, free_slots[group]);
    }
    return survey;
}

/* Each group's free slots are its last ones. */
static void set_free_slots(unsigned free_slots[MANY_GROUPS], uint64_t group, unsigned wanted)
{
    uint64_t end = (group + 1) * GROUP_BLOCKS;
    for (; free_slots[group] < wanted; free_slots[group]++)
        space_release(&space, end - (free_slots[group] + 1) * CHUNK_BLOCKS, CHUNK_BLOCKS);
    for (; free_slots[group] > wanted; free_slots[group]--)
        assert_int_equal(space_claim(&space, end - free_slots[group] * CHUNK_BLOCKS, CHUNK_BLOCKS), 0);
}

static void take_in_a_new_group(unsigned free_slots[MANY_GROUPS], bool choosy)
{
    struct survey survey = survey_groups(free_slots);
    space.cursors[STREAM_DATA] = (struct cursor){.group = below(MANY_GROUPS)};
    int64_t first = space_take(&space, STREAM_DATA, CHUNK_BLOCKS, choosy);
    if (survey.first_roomy < 0 && (choosy || survey.most_free_slots == 0)) {
        assert_int_equal(first, -ENOSPC);
        return;
    }
    assert_true(first >= 0);
    uint64_t group = (uint64_t)first / GROUP_BLOCKS;
    if (survey.first_roomy >= 0)
        assert_int_equal(group, survey.first_roomy);
    else
        assert_true(2 * free_slots[group] > survey.most_free_slots);
    free_slots[group]--;
    set_free_slots(free_slots, group, below(2) ? 0 : free_slots[group] / 2);
}

TEST(a_stream_moves_to_the_first_roomy_group_or_else_to_one_of_the_emptiest)
{
    static unsigned free_slots[MANY_GROUPS];
    uint8_t full[GROUP_BITMAP_BYTES];
    memset(full, 0xff, sizeof full);
    open_space(MANY_GROUPS * GROUP_SLOTS);
    for (uint64_t group = 0; group < MANY_GROUPS; group++)
        assert_int_equal(space_claim_group(&space, group, full), 0);
    for (unsigned step = 0; step < STEPS / 4; step++) {
        if (below(10) < (step / 500 % 2 ? 1U : 6U))
            set_free_slots(free_slots, below(MANY_GROUPS), (unsigned)below((GROUP_SLOTS >> below(8)) + 1));
        else
            take_in_a_new_group(free_slots, below(4) == 0);
        if (below(1000) == 0)
            assert_int_equal(space_resize(&space, (MANY_GROUPS + below(100)) * GROUP_SLOTS), 0);
    }
    space_destroy(&space);
}

/* The sizes are those at which a level ends with a full word. */
TEST(a_bit_tree_finds_the_next_clear_bit)
{
    enum { WORD = 64, MOST_BITS = 2 * WORD * WORD * WORD };
    const uint64_t sizes[] = {0, 1, WORD - 1, WORD, WORD * WORD - 1, WORD * WORD, WORD * WORD * WORD, MOST_BITS};
    for (const uint64_t *bits = sizes; bits < sizes + COUNT_OF(sizes); bits++) {
        struct bit_tree tree;
        assert_int_equal(bit_tree_create(&tree, *bits), 0);
        for (uint64_t bit = 0; bit < *bits; bit++)
            bit_tree_put(&tree, bit, true);
        assert_int_equal(bit_tree_next_clear(&tree, 0), *bits);
        for (unsigned step = 0; *bits > 0 && step < 1000; step++) {
            uint64_t clear = below(*bits), start = below(*bits + 1);
            bit_tree_put(&tree, clear, false);
            assert_int_equal(bit_tree_next_clear(&tree, start), start <= clear ? clear : *bits);
            bit_tree_put(&tree, clear, true);
        }
        bit_tree_destroy(&tree);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(filling_and_emptying_follows_the_model),
        cmocka_unit_test(tiny_pieces_follow_the_model_with_and_without_memory),
        cmocka_unit_test(resizing_backing_and_lack_of_memory_follow_the_model),
        cmocka_unit_test(a_refused_bitmap_changes_nothing),
        cmocka_unit_test(streams_fill_groups_of_their_own_from_the_front),
        cmocka_unit_test(a_stream_moves_to_the_first_roomy_group_or_else_to_one_of_the_emptiest),
        cmocka_unit_test(a_bit_tree_finds_the_next_clear_bit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
