/* The monitor's ring, the steps of a migration, and the account of activity. The test stands in for the keeper. */
#include "fs/learn/hooks.h"
#include "fs/learn/learner.h"
#include "fs/learn/move.h"
#include "tests/unit/image_pool.h"
#include "tests/unit/unit.h"

enum { MIB = 1 << 20, FILE_BYTES = 32 * MIB, FILE_CHUNKS = FILE_BYTES / CHUNK_BYTES, BIG = ROOT_INO + 1 };

/* What a step may take beyond its limit: the rest of a stripe, what the step before left unsettled, and metadata. */
enum { DRIVE_SLACK_BYTES = MIB, POOL_SLACK_BYTES = 5 * MIB };

static struct image_pool images;
static struct fs *fs;

static int set_up(void **state)
{
    (void)state;
    images = image_pool_make();
    fs = image_pool_open(&images);
    MUST(make_inode(fs, ROOT_INO, "big", S_IFREG | 0644) == BIG);
    for (uint64_t offset = 0; offset < FILE_BYTES; offset += MIB) {
        write_pattern(fs, BIG, offset, MIB, BIG);
        checkpoint_now(fs);
    }
    fs->options.manual_planner = true;
    fs->options.prefetch_miner = NULL;
    return learner_start(fs) ? 0 : -1;
}

static int tear_down(void **state)
{
    (void)state;
    int result = fs_close(fs);
    image_pool_remove(&images);
    return result;
}

static void read_block(uint64_t ino, uint64_t chunk)
{
    assert_true(has_pattern(fs, ino, chunk * CHUNK_BYTES, BLOCK_BYTES, (unsigned)ino));
}

static struct learning_status status_now(void)
{
    mutex_lock(&fs->lock);
    struct learning_status status = learning_status(fs);
    mutex_unlock(&fs->lock);
    return status;
}

TEST(a_full_ring_drops_samples_and_counts_them)
{
    struct knowledge *knowledge = &fs->learner->knowledge;
    size_t capacity = fs->learner->waiting.capacity;
    mutex_lock(&knowledge->lock); /* so the learner is stuck, which must hold up no request */
    for (size_t i = 0; i < capacity + 100; i++)
        read_block(BIG, i < capacity ? 1 : 2);
    assert_int_equal(status_now().samples, capacity);
    assert_int_equal(status_now().dropped, 100);

    assert_int_equal(catch_up(fs), 0);
    assert_int_equal(knowledge->history.added, capacity);
    assert_int_equal(ring_at(&knowledge->history, capacity - 1)->offset, CHUNK_BYTES);
    mutex_unlock(&knowledge->lock);
    read_block(BIG, 3);
    assert_int_equal(status_now().samples, capacity + 1);
    assert_int_equal(status_now().dropped, 100);
}

/* With made-up times: the two reads overlap, and are a second from any others. */
static void note_reads_at_once(uint64_t ino, uint64_t first_chunk, uint64_t second_chunk)
{
    static uint64_t time_ns;
    time_ns += NS_PER_S;
    mutex_lock(&fs->lock);
    struct sample_ring *ring = &fs->learner->waiting;
    *ring_at(ring, ring->added++) = (struct sample){BIG, first_chunk * CHUNK_BYTES, time_ns, NS_PER_MS, .length = 1};
    *ring_at(ring, ring->added++) =
        (struct sample){ino, second_chunk * CHUNK_BYTES, time_ns + 1, NS_PER_MS, .length = 1};
    mutex_unlock(&fs->lock);
}

TEST(activity_ranks_files_and_pairs_and_leaves_out_what_is_gone)
{
    struct activity activity;
    struct error error;
    assert_int_equal(fs_activity(fs, &activity, &error), 0);
    assert_int_equal(activity.file_count + activity.correlations.count, 0);

    uint64_t small = make_inode(fs, ROOT_INO, "small", S_IFREG | 0644);
    for (unsigned i = 0; i < 3; i++)
        note_reads_at_once(BIG, 0, FILE_CHUNKS - 1);
    for (unsigned i = 0; i < 5; i++)
        note_reads_at_once(small, FILE_CHUNKS / 2, 0);
    note_reads_at_once(BIG, 100, 200);
    write_pattern(fs, small, 0, BLOCK_BYTES, (unsigned)small);

    assert_int_equal(fs_activity(fs, &activity, &error), 0);
    const struct hot_file *files = activity.files;
    const struct correlation *pairs = activity.correlations.items;
    assert_int_equal(activity.file_count, 2);
    assert_true(files[0].ino == BIG && files[0].size == FILE_BYTES && files[0].reads == 13 && files[0].writes == 0);
    assert_true(files[0].heat[0] == 3 && files[0].heat[HEAT_PARTS / 2] == 5 && files[0].heat[HEAT_PARTS - 1] == 3);
    assert_true(files[1].ino == small && files[1].reads == 5 && files[1].writes == 1 && files[1].heat[0] == 6);
    assert_int_equal(activity.correlations.count, 2);
    assert_true(pairs[0].weight == 5 && pairs[0].a.file + pairs[0].b.file == BIG + small);
    assert_true(pairs[1].weight == 3 && pairs[1].a.chunk + pairs[1].b.chunk == FILE_CHUNKS - 1);

    assert_int_equal(fs_unlink(fs, ROOT_INO, "small"), 0);
    assert_int_equal(fs_activity(fs, &activity, &error), 0);
    assert_true(activity.file_count == 1 && activity.correlations.count == 1 && pairs[0].weight == 3);
}

/* Needs the lock, as do the next two. */
static place place_of(uint64_t chunk)
{
    struct stripe_key where;
    struct record record;
    assert_int_equal(find_stored_chunk(fs, BIG, chunk, &where, &record), 0);
    return record.stripe.chunks[chunk - where.first_chunk].copies[0];
}

/* Each chunk on these members trades places with the next on its drive. Fills in where all of them should end up. */
static void start_trades(member_set members, bool asked_for, place wanted[FILE_CHUNKS])
{
    struct planned_moves moves = {0};
    place *unpaired[IMAGE_COUNT] = {0};
    for (uint64_t chunk = 0; chunk < FILE_CHUNKS; chunk++) {
        place own = wanted[chunk] = place_of(chunk), **partner = &unpaired[place_member(own)];
        if (*partner) {
            wanted[chunk] = **partner;
            **partner = own;
        }
        *partner = *partner || !(members & MEMBER_BIT(place_member(own))) ? NULL : &wanted[chunk];
    }
    for (uint64_t chunk = 0; chunk < FILE_CHUNKS; chunk++) {
        uint8_t member = (uint8_t)place_member(wanted[chunk]);
        struct planned_move move = {BIG, chunk / 4 * 4, chunk, wanted[chunk], CHUNK_BYTES, member, member, false};
        assert_int_equal(wanted[chunk] == place_of(chunk) ? 0 : ARRAY_APPEND(&moves, move), 0);
    }
    migration_start(fs, &moves, asked_for);
}

struct step_bytes {
    uint64_t on_a_drive, in_all;
};

/* Takes the next step at once, and sees that another would have to wait for half a second. */
static struct step_bytes take_step(bool busy)
{
    struct migration *migration = &fs->learner->migration;
    struct step_bytes bytes = {0};
    for (unsigned member = 0; member < IMAGE_COUNT; member++)
        fs->pool->members[member].traffic = (struct traffic){0};
    uint64_t start_ns = monotonic_ns();
    fs->meta->demand.last_user_io_ns = busy ? start_ns : 0;
    migration->next_step_ns = 0;
    assert_int_equal(migrate_step(fs), 1);
    assert_true(migration->next_step_ns >= start_ns + NS_PER_S / 2);
    migration->next_step_ns = FOREVER;
    assert_int_equal(migrate_step(fs), 0);
    for (unsigned member = 0; member < IMAGE_COUNT; member++) {
        const struct traffic *traffic = &fs->pool->members[member].traffic;
        bytes.on_a_drive = MAX(bytes.on_a_drive, traffic->read_bytes + traffic->written_bytes);
        bytes.in_all += traffic->read_bytes + traffic->written_bytes;
    }
    return bytes;
}

/* Checks that every chunk ends up in its slot. Returns the most that any step took. */
static struct step_bytes migrate(member_set members, bool busy, bool asked_for)
{
    place wanted[FILE_CHUNKS];
    struct step_bytes most = {0};
    mutex_lock(&fs->lock);
    turn_take(fs);
    start_trades(members, asked_for, wanted);
    while (fs->learner->migration.moves.count > 0) {
        struct step_bytes step = take_step(busy);
        most = (struct step_bytes){MAX(most.on_a_drive, step.on_a_drive), MAX(most.in_all, step.in_all)};
    }
    for (uint64_t chunk = 0; chunk < FILE_CHUNKS; chunk++)
        assert_int_equal(place_of(chunk), wanted[chunk]);
    turn_give(fs);
    mutex_unlock(&fs->lock);
    return most;
}

static void assert_at_limit(uint64_t bytes, uint64_t limit_bytes, uint64_t slack_bytes)
{
    assert_in_range(bytes, limit_bytes * 7 / 8, limit_bytes + slack_bytes);
}

/* Each drive is migrated just once a pool: one so small would soon hand out the freed slots to other writes. */
TEST(a_step_keeps_to_the_limit_for_each_drive)
{
    assert_at_limit(migrate(MEMBER_BIT(1), false, false).on_a_drive, 16 * MIB, DRIVE_SLACK_BYTES);
    assert_at_limit(migrate(MEMBER_BIT(2), true, false).on_a_drive, 2 * MIB, DRIVE_SLACK_BYTES);
    assert_at_limit(migrate(MEMBER_BIT(3), true, true).on_a_drive, 16 * MIB, DRIVE_SLACK_BYTES);
}

TEST(a_step_keeps_to_the_limit_for_the_pool)
{
    assert_at_limit(migrate(MEMBER_BIT(IMAGE_COUNT) - 1, false, false).in_all, 64 * MIB, POOL_SLACK_BYTES);
}

TEST(a_step_is_smaller_while_users_are_busy)
{
    assert_at_limit(migrate(MEMBER_BIT(IMAGE_COUNT) - 1, true, false).in_all, 8 * MIB, POOL_SLACK_BYTES);
    for (uint64_t chunk = FILE_CHUNKS; chunk-- > 0;)
        read_block(BIG, chunk);
}

TEST(a_slot_that_is_taken_is_not_moved_into)
{
    mutex_lock(&fs->lock);
    place own = place_of(0), taken = 0;
    for (uint64_t chunk = 1; place_member(taken) != place_member(own); chunk++)
        taken = place_of(chunk);
    mutex_unlock(&fs->lock);
    const place unfit[] = {taken, taken + 1, place_at(place_member(own), MIN_DRIVE_BYTES / BLOCK_BYTES)};
    for (size_t i = 0; i < COUNT_OF(unfit); i++) {
        assert_int_equal(fs_move_chunk(fs, (struct chunk_move){BIG, 0, unfit[i], .exact = true}), 0);
        mutex_lock(&fs->lock);
        assert_int_equal(place_of(0), own);
        mutex_unlock(&fs->lock);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_full_ring_drops_samples_and_counts_them, set_up, tear_down),
        cmocka_unit_test_setup_teardown(activity_ranks_files_and_pairs_and_leaves_out_what_is_gone, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_step_keeps_to_the_limit_for_each_drive, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_step_keeps_to_the_limit_for_the_pool, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_step_is_smaller_while_users_are_busy, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_slot_that_is_taken_is_not_moved_into, set_up, tear_down),
    };
    /* A test that failed may hold a lock, for which its teardown would wait for ever. */
    MUST(setenv("CMOCKA_TEST_ABORT", "1", 1) == 0);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
