/* A damaged index gives the right value or -EUCLEAN, and never a wrong one or a false absence. */
#include "tests/unit/known_index.h"
#include "tests/unit/seeded.h"
#include "tests/unit/unit.h"

#include <lmdb.h>

static struct known_index known;

static void start(void)
{
    restore_guard();
    known_index_restore(&known);
    assert_true(known_index_is_whole(&known));
}

TEST(flipped_bytes)
{
    unsigned found = 0;
    start();
    for (size_t at = 0; at < known.length; at += at % BLOCK_BYTES < 128 ? 1 : 1 + below(32)) {
        uint8_t flipped = known.bytes[at] ^ (uint8_t)(1 + below(255));
        MUST(pwrite(known.file, &flipped, 1, (off_t)at) == 1);
        found += !known_index_is_whole(&known);
        MUST(pwrite(known.file, known.bytes + at, 1, (off_t)at) == 1);
    }
    assert_true(found > 0);
}

/* Fills every gap, which splits pages, and then empties them again, which merges pages. */
static int next_passing_change(void *state, struct item *item)
{
    static struct key key;
    static const uint8_t value[200];
    unsigned number = (*(unsigned *)state)++;
    key = key_of(KEY_INODE, 2 * (number % KNOWN_ITEMS));
    *item = (struct item){span_of(&key), number < KNOWN_ITEMS ? (struct span){value, sizeof value} : (struct span){0}};
    return number < 2 * KNOWN_ITEMS ? 0 : -ENOENT;
}

static int change_and_change_back(void)
{
    struct index *index;
    struct index_stamp stamp;
    int result = index_open(known.directory, true, &index, &stamp);
    if (result != 0)
        return result;
    result = index_update(index, next_passing_change, &(unsigned){0}, 2 * KNOWN_ITEMS, &stamp);
    index_close(index);
    return result;
}

/* Bytes 12 to 15 of a page say where its free room is. No lookup needs the upper bound, and a change trusts it. */
TEST(changing_pages_with_damaged_headers)
{
    start();
    assert_int_equal(change_and_change_back(), 0);
    assert_true(known_index_is_whole(&known));
    for (size_t page = 2 * BLOCK_BYTES; page < known.length; page += BLOCK_BYTES) {
        start();
        MUST(pwrite(known.file, &(uint8_t){(uint8_t)(16 + below(16))}, 1, (off_t)page + 15) == 1);
        int result = change_and_change_back();
        assert_int_equal(result ? result : -EUCLEAN, -EUCLEAN);
        (void)known_index_is_whole(&known); /* which aborts at a wrong answer */
    }
}

/*
 * Bytes 8 to 13 of a page give the size of fixed keys, the flags and the lower bound. A bound inside the header passes
 * for two billion keys, and bisecting those overflows. If they are all empty, it never reaches unmapped memory either.
 */
TEST(a_search_that_would_never_end)
{
    enum { FIXED_KEYS_FLAG = 0x20 };
    unsigned found = 0;
    for (size_t page = 2 * BLOCK_BYTES; page < known.length; page += BLOCK_BYTES) {
        start();
        uint8_t header[6] = {[2] = known.bytes[page + 10] | FIXED_KEYS_FLAG};
        MUST(pwrite(known.file, header, sizeof header, (off_t)page + 8) == sizeof header);
        found += !known_index_is_whole(&known);
    }
    assert_true(found > 0);
}

/* Bytes 92 and 93 of the first two pages choose how keys and duplicates are compared. */
TEST(flags_that_the_index_never_has)
{
    static const uint8_t flags[] = {MDB_REVERSEKEY, MDB_DUPSORT, MDB_INTEGERKEY};
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        struct index *index;
        start();
        for (off_t page = 0; page < 2; page++)
            MUST(pwrite(known.file, &flags[i], 1, page * BLOCK_BYTES + 92) == 1);
        assert_int_equal(index_open(known.directory, false, &index, &(struct index_stamp){0}), -EUCLEAN);
    }
}

/* Stores a record behind the index's back, or with a NULL value deletes it. */
static void tamper(struct span key, MDB_val *value)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/" INDEX_FILE_NAME, known.path);
    MDB_env *environment;
    MDB_txn *transaction;
    MDB_dbi database;
    MDB_val lmdb_key = {key.length, (void *)key.bytes};
    MUST(mdb_env_create(&environment) == 0 && mdb_env_open(environment, path, MDB_NOSUBDIR | MDB_NOLOCK, 0) == 0);
    MUST(mdb_txn_begin(environment, NULL, 0, &transaction) == 0 && mdb_dbi_open(transaction, NULL, 0, &database) == 0);
    MUST((value ? mdb_put(transaction, database, &lmdb_key, value, 0)
                : mdb_del(transaction, database, &lmdb_key, NULL)) == 0);
    MUST(mdb_txn_commit(transaction) == 0);
    mdb_env_close(environment);
}

TEST(lost_keys)
{
    for (unsigned number = 0; number < KNOWN_ITEMS; number++) {
        start();
        tamper(known_item(number).key, NULL);
        assert_false(known_index_is_whole(&known));
    }
}

TEST(truncation)
{
    for (size_t length = 0; length <= known.length - BLOCK_BYTES; length += 512) {
        start();
        MUST(ftruncate(known.file, (off_t)length) == 0);
        assert_false(known_index_is_whole(&known));
    }
}

static int expect_no_file(void *directory, struct item *item)
{
    (void)item;
    assert_int_not_equal(faccessat(*(int *)directory, INDEX_FILE_NAME, F_OK, 0), 0);
    return -ENOENT;
}

/* Otherwise a crash would leave something that fsck must take for damage. */
TEST(an_unfinished_index_is_not_there)
{
    struct index *index;
    assert_int_equal(index_build(known.directory, expect_no_file, &known.directory, &(struct index_stamp){0}, &index),
                     0);
    index_close(index);
}

/* Its stamp had no salt and no sum. Its items are of no account, since nothing may be read from it. */
TEST(an_index_of_release_1_is_out_of_date)
{
    uint8_t value[40] = {0};
    struct writer out = writer_of(value + 24, 16);
    put_number(&out, 8, 77);
    put_number(&out, 8, 5);
    out = writer_of(value, 4);
    put_number(&out, 4, sum32(sum32(SUM32_START, "", 1) | 1, value + 4, sizeof value - 4));
    start();
    tamper((struct span){(const uint8_t *)"", 1}, &(MDB_val){sizeof value, value});

    struct index *index;
    struct index_stamp stamp;
    assert_int_equal(index_open(known.directory, false, &index, &stamp), 0);
    assert_int_equal(stamp.contents_id, 0);
    assert_int_equal(stamp.generation, 5);
    assert_int_equal(index_seek(index, known_item(0).key, &(struct item){0}), -EUCLEAN);
    index_close(index);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(flipped_bytes),
                                       cmocka_unit_test(changing_pages_with_damaged_headers),
                                       cmocka_unit_test(a_search_that_would_never_end),
                                       cmocka_unit_test(flags_that_the_index_never_has),
                                       cmocka_unit_test(lost_keys),
                                       cmocka_unit_test(truncation),
                                       cmocka_unit_test(an_index_of_release_1_is_out_of_date),
                                       cmocka_unit_test(an_unfinished_index_is_not_there)};
    known_index_make(&known);
    restore_guard();
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    known_index_remove(&known);
    return failed;
}
