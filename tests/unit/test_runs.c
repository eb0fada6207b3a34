/* Runs, their short and long merges and lookups in them, against an array of what each key should hold. */
#include "fs/store/run_finder.h"
#include "raid/pool/room.h"
#include "tests/unit/image_pool.h"
#include "tests/unit/seeded.h"
#include "tests/unit/unit.h"

enum { KEYS = 1200, ROUNDS = 100, BUDGET_ITEMS = 200, LOOKUPS = 100 };

static struct value {
    bool exists;
    unsigned length, seed;
} model[KEYS];

static struct span bytes_of(struct value value)
{
    static uint8_t bytes[MAX_VALUE_BYTES];
    return value.exists ? (struct span){memset(bytes, (int)value.seed, value.length), value.length} : (struct span){0};
}

/* What goes in the list is the run as it is read back. */
static void add_run(struct runs *runs, unsigned one_in)
{
    struct run_writer *writer = run_writer_start(runs->pool);
    struct run *written;
    for (unsigned id = 0; id < KEYS; id++) {
        if (below(one_in) != 0)
            continue;
        struct key key = key_of(KEY_LEARNED, id);
        model[id] = (struct value){below(4) > 0, below(2) ? MAX_VALUE_BYTES : (unsigned)below(3), (unsigned)below(256)};
        assert_int_equal(run_writer_add(writer, (struct item){span_of(&key), bytes_of(model[id])}), 0);
    }
    assert_int_equal(run_writer_finish(writer, &written), 0);
    if (written)
        assert_int_equal(run_load(runs->pool, &written->pointer, &runs->list.items[runs->list.count++]), 0);
    run_free(NULL, written);
}

static void compare_with_model(struct runs *runs)
{
    struct run_reader *reader = run_reader_start(runs->pool, runs->list.items, runs->list.count);
    for (unsigned id = 0; id <= KEYS; id++) {
        if (id < KEYS && !model[id].exists)
            continue;
        struct item item;
        int result;
        while ((result = run_reader_next(reader, &item)) == 0 && !item.value.bytes)
            continue;
        assert_int_equal(result, id < KEYS ? 0 : -ENOENT);
        if (id == KEYS)
            break;
        struct span expected = bytes_of(model[id]);
        assert_int_equal(key_id(item.key, 0), id);
        assert_int_equal(item.value.length, expected.length);
        assert_memory_equal(item.value.bytes, expected.bytes, expected.length);
    }
    run_reader_free(reader);
}

static void look_up_at_random(struct runs *runs, struct run_finder *finder)
{
    for (unsigned count = 0; count < LOOKUPS; count++) {
        unsigned id = (unsigned)below(KEYS + 1);
        struct key key = key_of(KEY_LEARNED, id);
        struct item item;
        int result;
        while ((result = run_finder_seek(finder, &runs->list, span_of(&key), &item)) == 0 && !item.value.bytes)
            key_after(&key, item.key);
        while (id < KEYS && !model[id].exists)
            id++;
        assert_int_equal(result, id < KEYS ? 0 : -ENOENT);
        if (id == KEYS)
            continue;
        assert_int_equal(key_id(item.key, 0), id);
        assert_int_equal(item.value.length, model[id].length);
        assert_memory_equal(item.value.bytes, bytes_of(model[id]).bytes, model[id].length);
    }
}

TEST(merging_keeps_the_contents_and_leaks_no_space)
{
    struct image_pool images = image_pool_make();
    struct runs runs = {.pool = image_pool_open_raw(&images)};
    struct run_finder *finder = run_finder_create(runs.pool);
    assert_non_null(finder);
    unsigned rounds_in_long_merges = 0;
    for (unsigned round = 0; round < ROUNDS; round++) {
        assert_true(pool_has_room(runs.pool, 256, INTO_RESERVE));
        add_run(&runs, round == 0 ? 1 : below(3) ? 100 : 8);
        assert_int_equal(runs_merge(&runs, BUDGET_ITEMS), 0);
        runs_release_retired(&runs);
        rounds_in_long_merges += runs.long_merge.reader != NULL;
        assert_true(runs.list.count < MAX_RUNS / 2);
        look_up_at_random(&runs, finder);
        if (round % 3 == 0)
            compare_with_model(&runs);
    }
    assert_true(rounds_in_long_merges > 1);
    run_finder_free(finder);
    runs_cancel_merge(&runs);
    for (; runs.list.count > 0; runs.list.count--)
        run_free(runs.pool, runs.list.items[runs.list.count - 1]);
    for (unsigned member = 0; member < IMAGE_COUNT; member++)
        assert_int_equal(runs.pool->members[member].space.used_blocks, 0);
    runs_destroy(&runs);
    pool_close(runs.pool);
    image_pool_remove(&images);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(merging_keeps_the_contents_and_leaks_no_space)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
