#include "policy/prefetch.h"
#include "tests/unit/mining.h"

/* Reads sets of five chunks, predicting the rest from the first. Returns how many predictions were fetched. */
static int read_sets(struct prefetch_governor *governor, struct random *random, int sets, bool predictable)
{
    int fetched = 0;
    while (sets-- > 0) {
        uint64_t first = 8ULL * random_below(random, 1 << 28);
        prefetch_note_read(governor, read_of(first));
        for (uint64_t i = 1; i < 5; i++)
            fetched += prefetch_admit(governor, read_of(first + i));
        for (uint64_t i = 1; predictable && i < 5; i++)
            prefetch_note_read(governor, read_of(first + i));
    }
    return fetched;
}

TEST(it_fetches_backs_off_and_resumes)
{
    struct prefetch_governor governor = NEW_PREFETCH_GOVERNOR;
    struct random random = seeded();
    assert_int_equal(read_sets(&governor, &random, 100, true), 400);
    assert_int_equal(governor.fetched_hits, 400);
    assert_in_range(read_sets(&governor, &random, 100, false), 1, 200);
    assert_int_equal(read_sets(&governor, &random, 10000, false), 0);
    read_sets(&governor, &random, 50, true);
    assert_int_equal(read_sets(&governor, &random, 100, true), 400);
}

TEST(a_read_that_comes_too_late_is_no_hit)
{
    struct prefetch_governor governor = NEW_PREFETCH_GOVERNOR;
    assert_true(prefetch_admit(&governor, read_of(1)));
    for (int i = 0; i < PREFETCH_PATIENCE_READS; i++)
        prefetch_note_read(&governor, read_of(2));
    prefetch_note_read(&governor, read_of(1));
    assert_int_equal(governor.fetched_hits, 0);
    assert_true(governor.hit_rate < 0.5);
}

TEST(writes_and_pending_chunks_are_not_fetched)
{
    struct prefetch_governor governor = NEW_PREFETCH_GOVERNOR;
    assert_false(prefetch_admit(&governor, (struct mined_extent){1, 1, 1, true}));
    assert_true(prefetch_admit(&governor, read_of(1)));
    assert_false(prefetch_admit(&governor, read_of(1)));
    prefetch_note_read(&governor, (struct mined_extent){1, 0, 4, false});
    assert_int_equal(governor.fetched_hits, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_fetches_backs_off_and_resumes),
        cmocka_unit_test(a_read_that_comes_too_late_is_no_hit),
        cmocka_unit_test(writes_and_pending_chunks_are_not_fetched),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
