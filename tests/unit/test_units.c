#include "tests/unit/unit.h"
#include "tools/cli/units.h"

static uint64_t size_of(const char *text)
{
    uint64_t bytes = 0;
    assert_true(parse_size(text, &bytes));
    return bytes;
}

TEST(sizes_are_read_as_people_type_them)
{
    assert_int_equal(size_of("512"), 512);
    assert_int_equal(size_of("64k"), 65536);
    assert_int_equal(size_of("1.5G"), 3ULL << 29);
    assert_int_equal(size_of("2 TiB"), 2ULL << 40);
    assert_int_equal(size_of("100mb"), 100 << 20);
}

TEST(nonsense_is_not_a_size)
{
    const char *const texts[] = {"", "G", "-1", "1.2.3", "0x10", "1e3", "5 apples", "9999999E", "1kk"};
    uint64_t bytes;
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        assert_false(parse_size(texts[i], &bytes));
}

TEST(sizes_are_printed_short)
{
    assert_string_equal(format_size(1023).text, "1023 B");
    assert_string_equal(format_size(65536).text, "64 KiB");
    assert_string_equal(format_size(3ULL << 29).text, "1.5 GiB");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_read_as_people_type_them),
        cmocka_unit_test(nonsense_is_not_a_size),
        cmocka_unit_test(sizes_are_printed_short),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
