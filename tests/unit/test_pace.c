/* Which drives are called slow, given made-up latencies. */
#include "raid/pool/pace.h"
#include "tests/unit/seeded.h"
#include "tests/unit/unit.h"

#include <string.h>

enum { DRIVES = 6, ROUNDS = 2000, ODD = 2, SSD_US = 150, HDD_US = 8000 };

static struct pace paces[DRIVES];
static uint64_t now_ns;
static enum drive_kind kind;

static int start_afresh(void **state)
{
    (void)state;
    memset(paces, 0, sizeof paces);
    now_ns = NS_PER_S;
    kind = DRIVE_SSD;
    return 0;
}

static void judge(unsigned drive, struct timed_read read)
{
    const struct pace *peers[DRIVES];
    unsigned count = 0;
    for (unsigned peer = 0; peer < DRIVES; peer++)
        if (peer != drive && !paces[peer].is_slow)
            peers[count++] = &paces[peer];
    pace_judge(&paces[drive], kind, &read, peers, count);
}

static void read_among(unsigned drive, uint64_t took_us, unsigned blocks, struct work others)
{
    uint64_t start_ns = now_ns;
    now_ns += took_us * 1000;
    judge(drive, (struct timed_read){start_ns, now_ns, {1, blocks}, others});
}

static void read_alone(unsigned drive, uint64_t took_us)
{
    read_among(drive, took_us, 4, (struct work){0});
}

static void read_peers(uint64_t took_us)
{
    for (unsigned drive = 0; drive < DRIVES; drive++)
        if (drive != ODD)
            read_alone(drive, took_us);
}

static void read_all(unsigned rounds, uint64_t peers_us, uint64_t odd_us)
{
    while (rounds-- > 0) {
        read_peers(peers_us);
        read_alone(ODD, odd_us);
    }
}

static unsigned slow_drives(void)
{
    unsigned slow = 0;
    for (unsigned drive = 0; drive < DRIVES; drive++)
        slow |= (unsigned)paces[drive].is_slow << drive;
    return slow;
}

TEST(the_mark_comes_and_goes_only_after_many_reads)
{
    read_all(PACE_VOTES - 1, SSD_US, HDD_US);
    assert_int_equal(slow_drives(), 0);
    read_all(1, SSD_US, HDD_US);
    assert_int_equal(slow_drives(), 1 << ODD);
    read_all(ROUNDS, SSD_US, 1200); /* neither fast nor slow */
    read_all(PACE_VOTES - 1, SSD_US, SSD_US);
    assert_int_equal(slow_drives(), 1 << ODD);
    read_all(1, SSD_US, SSD_US);
    read_all(ROUNDS, SSD_US, 1200);
    assert_int_equal(slow_drives(), 0);
}

TEST(two_slow_drives_are_both_found)
{
    for (unsigned i = 0; i < ROUNDS; i++) {
        unsigned drive = (unsigned)below(DRIVES);
        read_alone(drive, drive < 2 ? HDD_US : SSD_US);
    }
    assert_int_equal(slow_drives(), 3);
}

TEST(a_small_difference_is_ignored_whatever_the_ratio)
{
    read_all(ROUNDS, 10, 900);
    assert_int_equal(slow_drives(), 0);
}

TEST(an_hdd_may_seek_while_its_peers_stream)
{
    kind = DRIVE_HDD;
    read_all(ROUNDS, 100, 25000);
    assert_int_equal(slow_drives(), 0);
    read_all(PACE_VOTES, HDD_US, 200000);
    assert_int_equal(slow_drives(), 1 << ODD);
}

static void read_with_a_queue(uint64_t took_us, struct work queue)
{
    for (unsigned i = 0; i < ROUNDS; i++) {
        read_peers(SSD_US);
        read_among(ODD, took_us, 4, queue);
    }
}

TEST(a_queue_excuses_a_sound_drive_but_hides_no_slow_one)
{
    read_with_a_queue(100ULL * SSD_US, (struct work){99, 99 * 4});
    read_with_a_queue(20000, (struct work){1, 256});
    assert_int_equal(slow_drives(), 0);
    read_with_a_queue(100ULL * HDD_US, (struct work){99, 99 * 4});
    assert_int_equal(slow_drives(), 1 << ODD);
}

TEST(long_reads_are_not_compared_with_short_ones)
{
    for (unsigned i = 0; i < ROUNDS; i++) {
        read_peers(SSD_US);
        read_among(ODD, 50000, 256, (struct work){0});
    }
    assert_int_equal(slow_drives(), 0);
}

TEST(reads_beside_writes_or_just_after_them_do_not_count)
{
    pace_begin_writes(&paces[ODD]);
    read_all(ROUNDS, SSD_US, HDD_US);
    for (unsigned i = 0; i < ROUNDS; i++) {
        pace_end_writes(&paces[ODD], now_ns);
        read_all(1, SSD_US, HDD_US);
        pace_begin_writes(&paces[ODD]);
    }
    assert_int_equal(slow_drives(), 0);
}

TEST(a_machine_that_becomes_busy_blames_no_drive)
{
    read_all(ROUNDS, SSD_US, SSD_US);
    for (unsigned i = 0; i < ROUNDS; i++)
        read_alone(i % 2, 20000); /* the others' last reads are from quiet times */
    assert_int_equal(slow_drives(), 0);
    for (unsigned i = 0; i < 100 * ROUNDS; i++) {
        unsigned drive = below(2) ? ODD : (unsigned)below(DRIVES), percent_delayed = i / ROUNDS;
        read_alone(drive, SSD_US + (below(100) < percent_delayed ? below(20000) : 0));
        assert_int_equal(slow_drives(), 0);
    }
}

TEST(one_stall_is_one_vote)
{
    uint64_t start_ns = now_ns;
    now_ns += NS_PER_S;
    for (unsigned i = 0; i < 4 * PACE_VOTES; i++) {
        read_peers(SSD_US);
        judge(ODD, (struct timed_read){start_ns, now_ns, {1, 4}, {0}});
    }
    assert_int_equal(paces[ODD].suspicion, 1);
}

TEST(a_drive_with_no_peers_is_never_slow)
{
    for (unsigned i = 0; i < ROUNDS; i++, now_ns += NS_PER_S)
        pace_judge(&paces[ODD], kind, &(struct timed_read){now_ns, now_ns + NS_PER_S, {1, 4}, {0}}, NULL, 0);
    assert_int_equal(slow_drives(), 0);
}

TEST(trials_are_rare_until_one_goes_well)
{
    read_all(PACE_VOTES, SSD_US, HDD_US);
    assert_int_equal(paces[ODD].trial_ns, now_ns + 50ULL * HDD_US * 1000);
    read_alone(ODD, SSD_US);
    assert_int_equal(paces[ODD].trial_ns, now_ns);
}

TEST(all_that_overlaps_a_read_is_counted_when_the_totals_wrap)
{
    struct pace pace = {.begun = {UINT_MAX, UINT_MAX}, .ended = {UINT_MAX, UINT_MAX}};
    struct work before = {1, 10}, own = {2, 20}, during = {4, 40};
    struct work first_mark = pace_begin_reads(&pace, before), mark = pace_begin_reads(&pace, own);
    assert_int_equal(pace_end_reads(&pace, before, first_mark).blocks, 20);
    (void)pace_begin_reads(&pace, during);
    struct work others = pace_end_reads(&pace, own, mark);
    assert_true(others.requests == 5 && others.blocks == 50);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(the_mark_comes_and_goes_only_after_many_reads, start_afresh),
        cmocka_unit_test_setup(two_slow_drives_are_both_found, start_afresh),
        cmocka_unit_test_setup(a_small_difference_is_ignored_whatever_the_ratio, start_afresh),
        cmocka_unit_test_setup(an_hdd_may_seek_while_its_peers_stream, start_afresh),
        cmocka_unit_test_setup(a_queue_excuses_a_sound_drive_but_hides_no_slow_one, start_afresh),
        cmocka_unit_test_setup(long_reads_are_not_compared_with_short_ones, start_afresh),
        cmocka_unit_test_setup(reads_beside_writes_or_just_after_them_do_not_count, start_afresh),
        cmocka_unit_test_setup(a_machine_that_becomes_busy_blames_no_drive, start_afresh),
        cmocka_unit_test_setup(one_stall_is_one_vote, start_afresh),
        cmocka_unit_test_setup(a_drive_with_no_peers_is_never_slow, start_afresh),
        cmocka_unit_test_setup(trials_are_rare_until_one_goes_well, start_afresh),
        cmocka_unit_test_setup(all_that_overlaps_a_read_is_counted_when_the_totals_wrap, start_afresh),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
