/* A commit that one mount did not find must never be replayed by a later one: its blocks may have been reused. */
#include "tests/unit/image_pool.h"
#include "tests/unit/unit.h"

#include <sys/stat.h>
#include <unistd.h>

static struct image_pool images;
static struct log_position last_commit;

static void commit_file(struct fs *fs, const char *name)
{
    last_commit = fs->txg.commits.log.head;
    MUST(fs_fsync(fs, make_inode(fs, ROOT_INO, name, S_IFREG | 0644)) == 0);
}

/* Makes the last commit unreadable in every ring, or readable again. */
static void flip_last_commit(void)
{
    for (unsigned member = 0; member < IMAGE_COUNT; member++) {
        int image = image_open(&images, member);
        off_t offset = (off_t)(LOG_START_BLOCK + last_commit.offsets[member]) * BLOCK_BYTES;
        uint8_t byte;
        MUST(pread(image, &byte, 1, offset) == 1);
        byte ^= 1;
        MUST(pwrite(image, &byte, 1, offset) == 1 && close(image) == 0);
    }
}

static void crash_after_two_commits(void)
{
    images = image_pool_make();
    struct fs *fs = image_pool_open(&images);
    commit_file(fs, "first");
    commit_file(fs, "last");
    crash(fs);
}

/* The mount crashes before its first checkpoint, so the log stays as it is. */
static void expect_last_file(bool exists)
{
    struct fs *fs = image_pool_open(&images);
    assert_int_not_equal(inode_at(fs, "first"), 0);
    assert_int_equal(inode_at(fs, "last") != 0, exists);
    crash(fs);
}

TEST(a_commit_that_was_found_is_found_again)
{
    crash_after_two_commits();
    expect_last_file(true);
    expect_last_file(true);
    image_pool_remove(&images);
}

TEST(a_commit_that_turns_up_late_stays_out)
{
    crash_after_two_commits();
    flip_last_commit();
    expect_last_file(false);
    flip_last_commit();
    expect_last_file(false);
    image_pool_remove(&images);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_commit_that_was_found_is_found_again),
                                       cmocka_unit_test(a_commit_that_turns_up_late_stays_out)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
