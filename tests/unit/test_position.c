#include "fs/format/key.h"
#include "fs/names/position.h"
#include "tests/unit/unit.h"

static void check_round_trip(uint64_t cookie, uint64_t last_cookie)
{
    uint64_t offset = position_to_offset((struct position){cookie, last_cookie});
    struct position found = position_of_offset(offset);
    assert_in_range(offset, 1, last_cookie < 65535 ? INT32_MAX : INT64_MAX);
    assert_int_equal(found.cookie, cookie);
    assert_in_range(found.last_cookie, last_cookie, last_cookie + (last_cookie <= INT32_MAX ? 0 : last_cookie / 256));
    assert_int_equal(position_to_offset(found), offset); /* so the bound does not creep from one request to the next */
}

TEST(positions_of_every_width_come_back)
{
    for (uint64_t power = 4; power <= MAX_ID + 1; power *= 2) {
        const uint64_t lasts[] = {power - 2, power - 1, power, power + 1, power + power / 3};
        for (size_t i = 0; i < sizeof lasts / sizeof *lasts && lasts[i] <= MAX_ID; i++) {
            check_round_trip(1, lasts[i]);
            check_round_trip(lasts[i] / 2, lasts[i]);
            check_round_trip(lasts[i], lasts[i]);
        }
    }
}

TEST(any_offset_gives_a_valid_position)
{
    const uint64_t low_parts[] = {0, 1, 0x5555555555555, (1ULL << 54) - 1};
    for (uint64_t top = 0; top < 1024; top++) {
        for (size_t i = 0; i < sizeof low_parts / sizeof *low_parts; i++) {
            struct position found = position_of_offset(top << 54 | low_parts[i]);
            assert_in_range(found.last_cookie, found.cookie, MAX_ID);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(positions_of_every_width_come_back),
                                       cmocka_unit_test(any_offset_gives_a_valid_position)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
