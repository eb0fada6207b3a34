/* Each kind of fault is planted in a small pool, found without a write, and repaired without harm to the rest. */
#include "fs/check/check.h"
#include "fs/meta/entry.h"
#include "fs/meta/inode.h"
#include "fs/mount/open.h"
#include "fs/stripes/dirty.h"
#include "fs/txg/checkpoint.h"
#include "tests/unit/image_pool.h"
#include "tests/unit/unit.h"

#include <fcntl.h>
#include <unistd.h>

/* The inodes, in the order in which they are made. */
enum { DIR = ROOT_INO + 1, SUB, BIG, OTHER, SMALL, MIRRORED, LINK, UNUSED = 99 };
enum { STRIPE_BYTES = 4 * CHUNK_BYTES, SMALL_BYTES = 5000 };

static struct image_pool images;

static int make_pool(void **state)
{
    (void)state;
    images = image_pool_make();
    struct fs *fs = image_pool_open(&images);
    MUST(make_inode(fs, ROOT_INO, "dir", S_IFDIR | 0755) == DIR && make_inode(fs, DIR, "sub", S_IFDIR | 0755) == SUB);
    write_pattern(fs, make_inode(fs, ROOT_INO, "big", S_IFREG | 0644), 0, 2 * STRIPE_BYTES, BIG);
    write_pattern(fs, make_inode(fs, DIR, "other", S_IFREG | 0644), 0, STRIPE_BYTES, OTHER);
    write_pattern(fs, make_inode(fs, SUB, "small", S_IFREG | 0644), 0, SMALL_BYTES, SMALL);
    write_pattern(fs, make_inode(fs, ROOT_INO, "mirrored", S_IFREG | 0644), 0, STRIPE_BYTES, MIRRORED);
    MUST(make_inode(fs, ROOT_INO, "link", S_IFLNK | 0777) == LINK);
    for (int i = 0; i < 6; i++) {
        write_pattern(fs, MIRRORED, 0, BLOCK_BYTES, MIRRORED);
        MUST(fs_fsync(fs, MIRRORED) == 0);
        if (i == 0)
            checkpoint_now(fs);
    }
    return fs_close(fs);
}

static int remove_pool(void **state)
{
    (void)state;
    image_pool_remove(&images);
    return 0;
}

struct seen {
    unsigned topics[FINDING_LEFT + 1];
    char text[4096];
};

static void see(void *state, const struct finding *finding)
{
    struct seen *seen = state;
    size_t length = strlen(seen->text);
    seen->topics[finding->kind] |= 1U << finding->topic;
    snprintf(seen->text + length, sizeof seen->text - length, "%s: %s\n", finding->path ? finding->path : "",
             finding->text);
}

static struct seen check(bool repair, enum check_outcome expected)
{
    struct seen seen = {0};
    struct error error = {""};
    struct check_options options = {repair, images.index_directory, fs_default_options().timeout_ms, &seen};
    int outcome = fs_check(images.directory, &options, see, &error);
    if (outcome != (int)expected)
        fail_msg("outcome %d, not %d: %s\n%s", outcome, expected, error.text, seen.text);
    return seen;
}

/* Dates every file back, so that any write shows. */
static void check_writing_nothing(enum check_outcome expected, struct seen *seen)
{
    static const char index_path[] = ".adaptfs/" INDEX_FILE_NAME;
    static const char *const names[] = {"d0", "d1", "d2", "d3", "d4", "d5", ".adaptfs", index_path};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        MUST(utimensat(images.directory, names[i], (struct timespec[2]){{1, 0}, {1, 0}}, 0) == 0 || errno == ENOENT);
    *seen = check(false, expected);
    struct stat status;
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_true(fstatat(images.directory, names[i], &status, 0) != 0 || status.st_mtime == 1);
}

static struct inode inode_of(struct fs *fs, uint64_t ino)
{
    struct inode inode;
    MUST(inode_get(fs, ino, &inode) == 0);
    return inode;
}

static struct record record_of(struct fs *fs, uint64_t ino, uint64_t chunk)
{
    struct record record;
    MUST(record_get(fs, LAYER_ACTIVE, (struct stripe_key){ino, chunk, 0}, &record) == 0);
    return record;
}

static void put(struct fs *fs, struct key key, struct span value)
{
    store_put(&fs->store, &key, value);
}

static void drop(struct fs *fs, struct key key)
{
    store_delete(&fs->store, &key);
}

static void put_record(struct fs *fs, uint64_t ino, uint64_t chunk, const struct record *record)
{
    put(fs, key_of_pair(KEY_STRIPE, ino, chunk), record_encode(record, (uint8_t[MAX_RECORD_BYTES]){0}));
}

static void put_entry(struct fs *fs, uint64_t directory, struct entry entry)
{
    uint8_t bytes[MAX_ENTRY_BYTES];
    put(fs, key_of_name(KEY_NAME, directory, entry.name), entry_encode(&entry, false, bytes));
    put(fs, key_of_pair(KEY_ENTRY, directory, entry.cookie), entry_encode(&entry, true, bytes));
}

static void drop_entry(struct fs *fs, uint64_t ino, const char *name)
{
    struct inode inode = inode_of(fs, ino);
    drop(fs, key_of_name(KEY_NAME, inode.parent, name));
    drop(fs, key_of_pair(KEY_ENTRY, inode.parent, inode.cookie));
}

static void drop_all(struct fs *fs, enum key_kind kind)
{
    struct key next = key_of(kind, 0), key;
    for (struct item item; store_next(&fs->store, &next, PREFIX_OF_KIND, &item) == 0; drop(fs, key))
        key_set(&key, item.key);
}

static void overwrite(int file, off_t offset, size_t length, int byte)
{
    uint8_t bytes[LABEL_BYTES];
    MUST(pwrite(file, memset(bytes, byte, length), length, offset) == (ssize_t)length && close(file) == 0);
}

/* Stores the active layer as a run, with nothing derived from it, so that the fault stays as it was planted. */
static void store_raw(struct fs *fs)
{
    struct run_writer *writer = run_writer_start(fs->pool);
    struct run *run;
    uint8_t payload[MAX_PAYLOAD_BYTES];
    for (struct row *row = table_first(&fs->store.tables[LAYER_ACTIVE]); row; row = table_next(row))
        MUST(run_writer_add(writer, row_item(row)) == 0);
    MUST(run_writer_finish(writer, &run) == 0);
    if (run) {
        fs->txg.summary.runs[fs->txg.summary.run_count++] = run->pointer;
        fs->txg.summary.previous_id = fs->txg.summary.contents_id;
        fs->txg.summary.contents_id = random_id();
    }
    size_t length = summary_encode(&fs->txg.summary, fs->pool->root.members, payload);
    MUST(!run || pool_commit(fs->pool, payload, length, fs->txg.summary.generation) == 0);
    run_free(NULL, run);
    crash(fs);
}

static const struct span junk = {(const uint8_t *)"junk", 4};

#define PLANT(name) static void name(struct fs *fs)
#define CHANGE_INODE(name, ino, change) \
    PLANT(name) \
    { \
        struct inode inode = inode_of(fs, ino); \
        change; \
        inode_put(fs, &inode); \
    }
#define CHANGE_STRIPE(name, ino, change) \
    PLANT(name) \
    { \
        struct record record = record_of(fs, ino, 0); \
        struct chunk *chunks = record.stripe.chunks; \
        change; \
        put_record(fs, ino, 0, &record); \
    }
#define JUST(name, action) \
    PLANT(name) \
    { \
        action; \
    }

CHANGE_INODE(file_links, BIG, inode.links = 3)
CHANGE_INODE(no_links, BIG, inode.links = 0)
CHANGE_INODE(directory_links, DIR, inode.links = 2)
CHANGE_INODE(wrong_parent, SUB, inode.parent = ROOT_INO)
CHANGE_INODE(low_cookie, DIR, inode.next_cookie = FIRST_COOKIE)
CHANGE_INODE(block_count, BIG, inode.blocks = 1)
CHANGE_INODE(wrong_width, BIG, inode.width = inode.old_width = 3)
CHANGE_INODE(link_size, LINK, inode.size = 1)
CHANGE_INODE(top_is_a_file, ROOT_INO, inode.mode = S_IFREG)
CHANGE_INODE(unlisted_truncation, BIG, inode.truncating = true)
CHANGE_INODE(greedy_truncation, BIG,
             (inode.truncating = true, put(fs, key_of(KEY_TRUNCATION, BIG), (struct span){zero_page->bytes, 8})))
CHANGE_INODE(low_next_inode, LINK, fs->txg.summary.next_ino = BIG)
CHANGE_INODE(wrong_totals, LINK, fs->txg.summary.totals.raw_blocks++)
CHANGE_STRIPE(out_of_bounds, BIG, chunks[1].copies[0] += 1 << 30)
CHANGE_STRIPE(on_no_member, BIG, chunks[1].copies[0] = place_at(40, 0))
CHANGE_STRIPE(on_one_drive, BIG, chunks[1].copies[0] = chunks[0].copies[0] + 512)
CHANGE_STRIPE(over_metadata, SMALL,
              memcpy(chunks[0].copies + 1, (place[]){fs->txg.runs.list.items[0]->pages.items[0].copies[0]},
                     sizeof(place)))
JUST(no_name_key, drop(fs, key_of_name(KEY_NAME, ROOT_INO, "big")))
JUST(no_entry_key, drop(fs, key_of_pair(KEY_ENTRY, ROOT_INO, inode_of(fs, BIG).cookie)))
JUST(listed_twice, put_entry(fs, ROOT_INO, (struct entry){BIG, 50, S_IFREG, "big"}))
JUST(dangling_entry, put_entry(fs, DIR, (struct entry){UNUSED, 50, S_IFREG, "ghost"}))
JUST(wrong_type, put_entry(fs, ROOT_INO, (struct entry){BIG, inode_of(fs, BIG).cookie, S_IFIFO, "big"}))
JUST(directory_named_twice, put_entry(fs, ROOT_INO, (struct entry){SUB, 50, S_IFDIR, "again"}))
JUST(entry_in_a_file, put_entry(fs, BIG, (struct entry){SMALL, 50, S_IFREG, "inside"}))
JUST(nameless_file, drop_entry(fs, SMALL, "small"))
JUST(nameless_directory, drop_entry(fs, SUB, "sub"))
JUST(ring, (drop_entry(fs, SUB, "sub"), put_entry(fs, SUB, (struct entry){SUB, 50, S_IFDIR, "self"})))
JUST(no_file_inode, drop(fs, key_of(KEY_INODE, BIG)))
JUST(no_directory_inode, drop(fs, key_of(KEY_INODE, DIR)))
JUST(no_top_inode, drop(fs, key_of(KEY_INODE, ROOT_INO)))
JUST(no_target, drop(fs, key_of(KEY_TARGET, LINK)))
JUST(leftover_attribute, put(fs, key_of_name(KEY_XATTR, UNUSED, "user.a"), junk))
JUST(junk_inode, put(fs, key_of(KEY_INODE, BIG), junk))
JUST(junk_acl, put(fs, key_of_name(KEY_XATTR, BIG, ACCESS_ACL), junk))
JUST(junk_stripe, put(fs, key_of_pair(KEY_STRIPE, BIG, 8), junk))
JUST(junk_space, put(fs, key_of_pair(KEY_SPACE, 0, 0), junk))
JUST(leaked_space, put(fs, key_of_pair(KEY_SPACE, 0, 2), (struct span){0}))
JUST(space_of_no_member, put(fs, key_of_pair(KEY_SPACE, 40, 0), (struct span){0}))
JUST(all_space_free, drop_all(fs, KEY_SPACE))
JUST(empty_queue, drop_all(fs, KEY_QUEUE))
JUST(erased_labels, (void)fs; overwrite(image_open(&images, 2), 0, LABEL_BYTES, 0))
JUST(garbled_index, (void)fs; overwrite(openat(images.index_directory, INDEX_FILE_NAME, O_WRONLY), 0, LABEL_BYTES, 7))

PLANT(stale_queue)
{
    struct key key = key_of_pair(KEY_QUEUE, 0, BIG);
    key_add_id(&key, 0);
    put(fs, key, (struct span){0});
}

/* The stripe that is met first is the wrong one, so it is the rightful owner that has to move. */
PLANT(overlap)
{
    struct record wrong = record_of(fs, BIG, 0), right = record_of(fs, OTHER, 0);
    place *stolen = &wrong.stripe.chunks[0].copies[0];
    struct piece pieces[MAX_PIECES];
    for (unsigned i = stripe_pieces(&right.stripe, pieces); i-- > 0;)
        *stolen = place_member(pieces[i].extent.start) == place_member(*stolen) ? pieces[i].extent.start : *stolen;
    put_record(fs, BIG, 0, &wrong);
}

PLANT(misaligned)
{
    struct record record = record_of(fs, SMALL, 0);
    drop(fs, key_of_pair(KEY_STRIPE, SMALL, 0));
    put_record(fs, BIG, 9, &record);
}

PLANT(rotten_copy)
{
    place copy = fs->txg.runs.list.items[0]->pages.items[0].copies[2];
    uint64_t block = LOG_START_BLOCK + fs->pool->root.records[place_member(copy)].log_blocks + place_block(copy);
    overwrite(image_open(&images, place_member(copy)), (off_t)(block * BLOCK_BYTES), 16, 0xee);
}

static int yield_once(void *state, struct item *item)
{
    struct item *only = state;
    *item = *only;
    only->key.bytes = NULL;
    return item->key.bytes ? 0 : -ENOENT;
}

PLANT(lying_index)
{
    struct key key = key_of_name(KEY_NAME, ROOT_INO, "big");
    MUST(index_update(fs->store.index, yield_once, &(struct item){.key = span_of(&key)}, 1, &fs->store.stamp) == 0);
}

PLANT(index_ahead)
{
    struct index_stamp stamp = fs->store.stamp;
    stamp.contents_id++;
    stamp.generation += 10;
    MUST(index_update(fs->store.index, yield_once, &(struct item){0}, 0, &stamp) == 0);
}

/* The change that follows the bad one in the log must survive. */
PLANT(junk_in_log)
{
    put(fs, key_of(KEY_INODE, BIG), junk);
    put(fs, key_of_name(KEY_NAME, DIR, "junk"), junk);
    MUST(fs_fsync(fs, ROOT_INO) == 0 &&
         fs_rename(fs, (struct fs_name){SUB, "small"}, (struct fs_name){SUB, "moved"}, 0, NULL) == 0);
    MUST(fs_fsync(fs, ROOT_INO) == 0);
    table_clear(&fs->store.tables[LAYER_ACTIVE]);
}

struct planted {
    const char *name;
    void (*plant)(struct fs *fs);
    enum check_topic topic;
    const char *small_path; /* where that file ends up, if not where it was */
};

#define FAULT(name, ...) \
    { \
#name, name, .topic = __VA_ARGS__ \
    }
static const struct planted faults[] = {
    FAULT(file_links, CHECK_LINKS),
    FAULT(no_links, CHECK_LINKS),
    FAULT(directory_links, CHECK_LINKS),
    FAULT(wrong_parent, CHECK_LINKS),
    FAULT(low_cookie, CHECK_ENTRIES),
    FAULT(no_name_key, CHECK_ENTRIES),
    FAULT(no_entry_key, CHECK_ENTRIES),
    FAULT(listed_twice, CHECK_ENTRIES),
    FAULT(dangling_entry, CHECK_ENTRIES),
    FAULT(wrong_type, CHECK_ENTRIES),
    FAULT(directory_named_twice, CHECK_ENTRIES),
    FAULT(entry_in_a_file, CHECK_ENTRIES),
    FAULT(nameless_file, CHECK_ORPHANS, "lost+found/#6"),
    FAULT(nameless_directory, CHECK_ORPHANS, "lost+found/#3/small"),
    FAULT(ring, CHECK_ORPHANS, "lost+found/#3/small"),
    FAULT(leftover_attribute, CHECK_ORPHANS),
    FAULT(no_file_inode, CHECK_INODES),
    FAULT(no_directory_inode, CHECK_INODES),
    FAULT(no_top_inode, CHECK_INODES),
    FAULT(top_is_a_file, CHECK_INODES),
    FAULT(no_target, CHECK_INODES),
    FAULT(link_size, CHECK_INODES),
    FAULT(unlisted_truncation, CHECK_INODES),
    FAULT(greedy_truncation, CHECK_INODES),
    FAULT(low_next_inode, CHECK_INODES),
    FAULT(block_count, CHECK_BLOCKS),
    FAULT(wrong_width, CHECK_STRIPES),
    FAULT(misaligned, CHECK_STRIPES, "lost+found/#9"),
    FAULT(out_of_bounds, CHECK_PLACEMENT),
    FAULT(on_no_member, CHECK_PLACEMENT),
    FAULT(on_one_drive, CHECK_PLACEMENT),
    FAULT(over_metadata, CHECK_PLACEMENT),
    FAULT(overlap, CHECK_PLACEMENT),
    FAULT(junk_inode, CHECK_RECORDS),
    FAULT(junk_acl, CHECK_RECORDS),
    FAULT(junk_stripe, CHECK_RECORDS),
    FAULT(junk_space, CHECK_RECORDS),
    FAULT(leaked_space, CHECK_SPACE),
    FAULT(space_of_no_member, CHECK_SPACE),
    FAULT(all_space_free, CHECK_SPACE),
    FAULT(empty_queue, CHECK_QUEUE),
    FAULT(stale_queue, CHECK_QUEUE),
    FAULT(wrong_totals, CHECK_TOTALS),
    FAULT(erased_labels, CHECK_LABELS),
    FAULT(rotten_copy, CHECK_COPIES),
    FAULT(garbled_index, CHECK_INDEX),
    FAULT(lying_index, CHECK_INDEX),
    FAULT(index_ahead, CHECK_INDEX),
    FAULT(junk_in_log, CHECK_LOG, "dir/sub/moved"),
};

/* Reads after a new file has been stored, which would land on any data that the space map lacks. */
static void assert_files_are_whole(const char *small_path)
{
    struct fs *fs = image_pool_open(&images);
    checkpoint_now(fs);
    write_pattern(fs, make_inode(fs, ROOT_INO, "new", S_IFREG), 0, MAX_IO_BYTES, UNUSED);
    checkpoint_now(fs);
    MUST(fs_start(fs, &(struct error){""}) == 0);
    assert_true(has_pattern(fs, inode_at(fs, "big"), 0, 2 * STRIPE_BYTES, BIG));
    assert_true(has_pattern(fs, inode_at(fs, "dir/other"), 0, STRIPE_BYTES, OTHER));
    assert_true(has_pattern(fs, inode_at(fs, "mirrored"), 0, STRIPE_BYTES, MIRRORED));
    assert_true(has_pattern(fs, inode_at(fs, small_path ? small_path : "dir/sub/small"), 0, SMALL_BYTES, SMALL));
    assert_int_equal(fs_close(fs), 0);
}

static void finds_and_repairs(void **state)
{
    const struct planted *fault = *state;
    struct fs *fs = image_pool_open(&images);
    fault->plant(fs);
    store_raw(fs);
    struct seen seen;
    check_writing_nothing(CHECK_FAULTY, &seen);
    if (!(seen.topics[FINDING_FAULT] & 1U << fault->topic))
        fail_msg("no fault of the %s among:\n%s", check_topic_names[fault->topic], seen.text);
    assert_string_equal(check(true, CHECK_REPAIRED).text, seen.text);
    assert_files_are_whole(fault->small_path);
}

TEST(a_crash_is_clean_even_with_a_torn_label_and_two_drives_gone)
{
    struct seen seen;
    struct fs_entry held;
    check_writing_nothing(CHECK_CLEAN, &seen);
    assert_string_equal(seen.text, "");
    struct fs *fs = image_pool_open(&images);
    write_pattern(fs, BIG, BLOCK_BYTES, BLOCK_BYTES, 0);
    checkpoint_now(fs);
    write_pattern(fs, make_inode(fs, DIR, "logged", S_IFREG), CHUNK_BYTES, 3000, 0);
    MUST(fs_lookup(fs, DIR, "other", &held) == 0 && fs_unlink(fs, DIR, "other") == 0);
    MUST(fs_setattr(fs, MIRRORED, SET_SIZE, &(struct stat){.st_size = 100}) == 0 && fs_fsync(fs, MIRRORED) == 0);
    MUST(fs->txg.holds_images);
    crash(fs);
    overwrite(image_open(&images, 0), 512, 512, 0);
    MUST(unlinkat(images.directory, "d1", 0) == 0 && unlinkat(images.directory, "d4", 0) == 0);
    check_writing_nothing(CHECK_CLEAN, &seen);
    assert_int_equal(seen.topics[FINDING_NOTE], 1U << CHECK_DRIVES | 1U << CHECK_LABELS | 1U << CHECK_LOG);
}

TEST(lost_metadata_is_left)
{
    struct fs *fs = image_pool_open(&images);
    struct blob blob = fs->txg.runs.list.items[0]->pages.items[0];
    crash(fs);
    for (unsigned copy = 0; copy < MAX_COPIES; copy++)
        overwrite(image_open(&images, place_member(blob.copies[copy])),
                  (off_t)(LOG_START_BLOCK + MIN_LOG_BLOCKS + place_block(blob.copies[copy])) * BLOCK_BYTES, 16, 0xee);
    assert_int_equal(check(true, CHECK_BEYOND_REPAIR).topics[FINDING_LEFT], 1U << CHECK_COPIES);
}

int main(void)
{
    enum { OTHER_TESTS = 2 };
    struct CMUnitTest tests[OTHER_TESTS + COUNT_OF(faults)] = {
        cmocka_unit_test_setup_teardown(a_crash_is_clean_even_with_a_torn_label_and_two_drives_gone, make_pool,
                                        remove_pool),
        cmocka_unit_test_setup_teardown(lost_metadata_is_left, make_pool, remove_pool),
    };
    for (size_t i = 0; i < COUNT_OF(faults); i++)
        tests[OTHER_TESTS + i] =
            (struct CMUnitTest){faults[i].name, finds_and_repairs, make_pool, remove_pool, (void *)&faults[i]};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
