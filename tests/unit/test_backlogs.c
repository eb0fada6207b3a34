/* When a drive that has gone is waited for, because its backlog is the only copy of something. */
#include "fs/mount/open.h"
#include "fs/stripes/dirty.h"
#include "fs/stripes/write_out.h"
#include "raid/pool/health.h"
#include "raid/pool/membership.h"
#include "tests/unit/image_pool.h"
#include "tests/unit/unit.h"

#include <unistd.h>

enum { WIDTH = 4, STRIPE_BYTES = WIDTH * CHUNK_BYTES, SEED = 7 };

static struct image_pool images;
static struct fs *fs;
static uint64_t ino;
static struct error error;

static int set_up(void **state)
{
    (void)state;
    images = image_pool_make();
    fs = image_pool_open(&images);
    ino = make_inode(fs, ROOT_INO, "file", S_IFREG | 0644);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    int result = fs_close(fs);
    image_pool_remove(&images);
    return result;
}

/* Returns where its first chunk lies, which is not flushed yet. */
static place write_stripe_out(const char *policy)
{
    struct record record;
    assert_int_equal(fs_set_policy(fs, ino, policy, &error), 0);
    checkpoint_now(fs);
    write_pattern(fs, ino, 0, STRIPE_BYTES, SEED);
    mutex_lock(&fs->lock);
    write_out_all(fs);
    assert_int_equal(record_get(fs, LAYER_ACTIVE, (struct stripe_key){ino, 0, WIDTH}, &record), 0);
    mutex_unlock(&fs->lock);
    return record.stripe.chunks[0].copies[0];
}

/* Returns whether it is waited for. */
static bool take_away(unsigned member)
{
    mutex_lock(&fs->pool->lock);
    members_fail(fs->pool, MEMBER_BIT(member), FAULT_MISSING);
    bool is_needed = backlogs_are_needed(fs->pool);
    mutex_unlock(&fs->pool->lock);
    return is_needed;
}

static void wipe_chunk(place where)
{
    static const char zeros[CHUNK_BYTES];
    const struct member_record *record = &fs->pool->root.records[place_member(where)];
    int image = image_open(&images, (unsigned)(record->name[1] - '0'));
    off_t offset = (off_t)(LOG_START_BLOCK + record->log_blocks + place_block(where)) * BLOCK_BYTES;
    assert_int_equal(pwrite(image, zeros, sizeof zeros, offset), sizeof zeros);
    assert_int_equal(close(image), 0);
}

static void a_sore_drive_that_lost_its_cache_gets_the_only_copy_back(void **state)
{
    (void)state;
    place where = write_stripe_out("level=raid6 tolerate=0");
    wipe_chunk(where);
    sore_add(&fs->pool->members[place_member(where)].sore, MIN_DRIVE_BYTES / BLOCK_BYTES / 2, 1, false);
    assert_true(pool_attend(fs->pool));
    assert_true(take_away(place_member(where)));
    pool_look_for_members(fs->pool);
    assert_int_equal(fs_fsync(fs, ino), 0);
    assert_int_equal(fs_close(fs), 0);
    fs = image_pool_open(&images);
    assert_int_equal(fs_start(fs, &error), 0);
    assert_true(has_pattern(fs, ino, 0, STRIPE_BYTES, SEED));
}

static void one_spare_covers_one_drive_but_not_two(void **state)
{
    (void)state;
    unsigned member = place_member(write_stripe_out("level=raid6 tolerate=1"));
    assert_false(take_away(member));
    assert_true(take_away((member + 1) % IMAGE_COUNT));
}

static void a_drive_that_is_being_filled_is_not_waited_for(void **state)
{
    (void)state;
    unsigned member = place_member(write_stripe_out("level=raid6 tolerate=2"));
    fs->pool->root.records[member].state = MEMBER_RESYNCING;
    fs->pool->root.records[member].stale_from = 0;
    assert_false(take_away(member));
}

static void data_that_was_flushed_long_ago_needs_no_backlog(void **state)
{
    (void)state;
    unsigned member = place_member(write_stripe_out("level=raid6 tolerate=0"));
    for (int count = 0; count < 4; count++)
        checkpoint_now(fs);
    assert_false(take_away(member));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_sore_drive_that_lost_its_cache_gets_the_only_copy_back, set_up, tear_down),
        cmocka_unit_test_setup_teardown(one_spare_covers_one_drive_but_not_two, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_drive_that_is_being_filled_is_not_waited_for, set_up, tear_down),
        cmocka_unit_test_setup_teardown(data_that_was_flushed_long_ago_needs_no_backlog, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
