/* An index over many updates: against a model, with pages that missed a write, and as its map has to grow. */
#include "fs/store/index_state.h"
#include "tests/unit/known_index.h"
#include "tests/unit/seeded.h"
#include "tests/unit/unit.h"

#include <sys/resource.h>

enum { MOST_KEYS = 3000, TALL_KEYS_PER_TIER = 4, UPDATES = 5, MOST_FILE_BYTES = 16 << 20 };

/* What each key holds: the seed of its value, or 0 if it is absent. */
struct model {
    unsigned seeds[MOST_KEYS];
};

/* Yields the difference between two models, and now and then an item that changes nothing. */
struct changes {
    const struct model *from, *to;
    unsigned next_key;
    const struct stale_page *halfway; /* goes stale in the middle */
};

struct stale_page {
    const uint8_t *bytes;
    off_t offset;
};

/* Version 0 is built, the others are updates, and the last is the one that is yet to be made. */
struct history {
    struct model models[UPDATES + 2];
    uint8_t *files[UPDATES + 1];
    size_t lengths[UPDATES + 1];
};

static struct known_index known; /* for its directory */
static uint64_t first_id;
static struct key tall_keys[TOP_TIER * TALL_KEYS_PER_TIER], keys[MOST_KEYS];
static unsigned tall_count, key_count;

static struct index_stamp stamp_of(unsigned version)
{
    return (struct index_stamp){.contents_id = first_id + version, .generation = version};
}

static struct item item_of(const struct model *model, unsigned number)
{
    static uint8_t pattern[2 * MAX_VALUE_BYTES];
    if (!pattern[0])
        for (size_t at = 0; at < sizeof pattern; at++)
            pattern[at] = (uint8_t)(mix_bits(at) | 1);
    unsigned seed = model->seeds[number];
    size_t length = mix_bits(seed) % (seed % 64 == 0 ? MAX_VALUE_BYTES + 1 : 100);
    return (struct item){span_of(&keys[number]), {seed ? pattern + seed % MAX_VALUE_BYTES : NULL, seed ? length : 0}};
}

static void plant(const struct stale_page *page)
{
    MUST(pwrite(known.file, page->bytes, BLOCK_BYTES, page->offset) == BLOCK_BYTES);
}

static int next_change(void *state, struct item *item)
{
    struct changes *changes = state;
    for (unsigned number; (number = changes->next_key++) < key_count;) {
        if (changes->halfway && number == key_count / 2)
            plant(changes->halfway);
        if (!changes->from || changes->from->seeds[number] != changes->to->seeds[number] || number % 199 == 0) {
            *item = item_of(changes->to, number);
            return 0;
        }
    }
    return -ENOENT;
}

static struct index *build_from(item_source *next, void *state)
{
    struct index *index;
    struct index_stamp stamp = stamp_of(0);
    MUST(index_build(known.directory, next, state, &stamp, &index) == 0);
    MUST(close(known.file) == 0 && (known.file = openat(known.directory, INDEX_FILE_NAME, O_RDWR)) >= 0);
    return index;
}

static struct index *build(const struct model *model)
{
    return build_from(next_change, &(struct changes){.to = model});
}

static int update(struct index *index, struct changes changes, unsigned version)
{
    struct index_stamp stamp = stamp_of(version);
    int result = index_reserve(index, key_count, (uint64_t)key_count * 1024);
    result = result ? result : index_update(index, next_change, &changes, key_count, &stamp);
    return result ? result : index_refresh(index);
}

/* Chance alone would never give so few keys a range in the upper tiers. */
static void find_tall_keys(void)
{
    static struct kept kept;
    struct index *index = build(&(struct model){0});
    unsigned found[TOP_TIER] = {0};
    for (uint64_t id = 0; found[TOP_TIER - 1] < 2; id++) {
        struct key key = key_of(KEY_INODE, id * 0x9e3779b97f4a7c15ULL >> 16);
        sealed_make(&kept, index->snapshot.salt, 0, (struct item){span_of(&key), HEAD_NAME});
        while (starts_range(&kept.record))
            kept.record.tier++;
        if (kept.record.tier > 0 && found[kept.record.tier - 1]++ < TALL_KEYS_PER_TIER)
            tall_keys[tall_count++] = key;
    }
    index_close(index);
}

static int compare_keys(const void *a, const void *b)
{
    return compare_spans(span_of(a), span_of(b));
}

/* Long keys make a deep tree of few items. */
static void choose_keys(unsigned count)
{
    memcpy(keys, tall_keys, sizeof tall_keys);
    for (key_count = tall_count; key_count < count; key_count++) {
        struct key *key = &keys[key_count];
        *key = key_of(KEY_INODE, below(MAX_ID));
        size_t more_bytes = below(2) ? 0 : below(8) ? below(MAX_NAME_BYTES) : MAX_NAME_BYTES;
        memset(key->bytes + key->length, 'x', more_bytes);
        key->length += more_bytes;
    }
    qsort(keys, key_count, sizeof *keys, compare_keys);
}

/* A few stretches of keys are each filled, emptied or mixed, densely or sparsely. */
static void change_at_random(struct model *model)
{
    for (unsigned stretches = 1 + (unsigned)below(4); stretches > 0; stretches--) {
        uint64_t first = below(4) ? below(key_count) : 0, end = below(4) ? first + below(key_count) : key_count;
        uint64_t one_in = 1ULL << below(6), deleted_quarters = below(5);
        for (uint64_t number = first; number < MIN(end, key_count); number++)
            if (below(one_in) == 0)
                model->seeds[number] = below(4) < deleted_quarters ? 0 : 1 + (unsigned)below(UINT32_MAX);
    }
}

static void fill_at_random(struct model *model)
{
    for (unsigned number = 0; number < key_count; number++)
        model->seeds[number] = below(4) ? 1 + (unsigned)below(UINT32_MAX) : 0;
}

/* `number` is the first key from there on that is present. Returns whether damage was found. */
static bool check_seek(struct index *index, struct span key, const struct model *model, unsigned number)
{
    struct item found;
    int result = index_seek(index, key, &found);
    if (result == -EUCLEAN)
        return true;
    assert_int_equal(result, number < key_count ? 0 : -ENOENT);
    if (result == 0) {
        struct item right = item_of(model, number);
        assert_true(!compare_spans(found.key, right.key) && !compare_spans(found.value, right.value));
    }
    return false;
}

/* It goes on past damage, as no real caller does, or the first finding would hide any wrong answers after it. */
static bool finds_damage(struct index *index, const struct model *model)
{
    bool found = false;
    unsigned present = key_count;
    for (unsigned number = key_count; number-- > 0;) {
        struct key after;
        key_after(&after, span_of(&keys[number]));
        found |= check_seek(index, span_of(&after), model, present);
        present = model->seeds[number] ? number : present;
        found |= check_seek(index, span_of(&keys[number]), model, present);
    }
    return check_seek(index, HEAD_NAME, model, present) || found;
}

static void follow_model(unsigned count, unsigned updates)
{
    struct model model = {0};
    choose_keys(count);
    fill_at_random(&model);
    struct index *index = build(&model);
    for (unsigned version = 1; version <= updates; version++) {
        struct model before = model;
        change_at_random(&model);
        assert_false(finds_damage(index, &before));
        assert_int_equal(update(index, (struct changes){.from = &before, .to = &model}, version), 0);
    }
    assert_false(finds_damage(index, &model));

    /* Both ways to the same contents give the same sums, so no node is left over or missing. */
    uint64_t top_sum = index->snapshot.top_sum;
    index_close(index);
    index = build(&model);
    assert_int_equal(index->snapshot.top_sum, top_sum);
    index_close(index);
}

TEST(updates_follow_a_model)
{
    restore_guard();
    follow_model(0, 200);
    follow_model(200, 200);
    follow_model(MOST_KEYS, 100);
}

static void make_history(struct history *history)
{
    struct model *models = history->models;
    fill_at_random(&models[0]);
    for (unsigned version = 1; version <= UPDATES + 1; version++) {
        models[version] = models[version - 1];
        change_at_random(&models[version]);
    }
    struct index *index = build(&models[0]);
    for (unsigned version = 0; version <= UPDATES; version++) {
        if (version > 0)
            MUST(update(index, (struct changes){.from = &models[version - 1], .to = &models[version]}, version) == 0);
        MUST((history->files[version] = malloc(MOST_FILE_BYTES)) != NULL);
        history->lengths[version] = (size_t)pread(known.file, history->files[version], MOST_FILE_BYTES, 0);
        MUST(history->lengths[version] < MOST_FILE_BYTES);
    }
    index_close(index);
}

enum moment { BEFORE_OPENING, WHILE_OPEN, BEFORE_AN_UPDATE, DURING_AN_UPDATE, AFTER_AN_UPDATE, MOMENTS };

/* The page that LMDB starts from may be an older one. The stamp must then say so, and the answers agree with it. */
static bool finds_damage_on_opening(const struct history *history)
{
    struct index *index;
    struct index_stamp stamp;
    int result = index_open(known.directory, false, &index, &stamp);
    if (result != 0) {
        assert_int_equal(result, -EUCLEAN);
        return true;
    }
    assert_in_range(stamp.contents_id - first_id, 0, UPDATES + 1);
    bool found = finds_damage(index, &history->models[stamp.contents_id - first_id]);
    index_close(index);
    return found;
}

static bool finds_damage_in_updating(struct index *index, const struct history *history, const struct stale_page *page,
                                     enum moment moment)
{
    struct changes changes = {.from = &history->models[UPDATES],
                              .to = &history->models[UPDATES + 1],
                              .halfway = moment == DURING_AN_UPDATE ? page : NULL};
    struct index_stamp stamp = stamp_of(UPDATES + 1);
    int result = index_update(index, next_change, &changes, key_count, &stamp);
    if (moment == AFTER_AN_UPDATE)
        plant(page);
    /* A list of free pages that is out of date lets the update overwrite the reader's. */
    bool found = finds_damage(index, changes.from);
    result = result ? result : index_refresh(index);
    assert_int_equal(result ? result : -EUCLEAN, -EUCLEAN);
    return result != 0 || finds_damage(index, changes.to) || found;
}

static bool finds_stale_page(const struct history *history, const struct stale_page *page, enum moment moment)
{
    size_t length = history->lengths[UPDATES];
    MUST(pwrite(known.file, history->files[UPDATES], length, 0) == (ssize_t)length);
    if (moment == BEFORE_OPENING) {
        plant(page);
        return finds_damage_on_opening(history);
    }
    struct index *index;
    assert_int_equal(index_open(known.directory, true, &index, &(struct index_stamp){0}), 0);
    if (moment == WHILE_OPEN)
        assert_false(finds_damage(index, &history->models[UPDATES])); /* so that every record is vouched for */
    if (moment == WHILE_OPEN || moment == BEFORE_AN_UPDATE)
        plant(page);
    bool found = moment == WHILE_OPEN ? finds_damage(index, &history->models[UPDATES])
                                      : finds_damage_in_updating(index, history, page, moment);
    index_close(index);
    return found;
}

static bool is_last_of_its_contents(const struct history *history, unsigned version, size_t offset)
{
    return version == UPDATES ||
           memcmp(history->files[version] + offset, history->files[version + 1] + offset, BLOCK_BYTES) != 0;
}

/* The newest version's pages are stale only once the next update has written over them. */
static void try_stale_pages(const struct history *history, unsigned found[MOMENTS])
{
    for (unsigned version = 0; version <= UPDATES; version++)
        for (size_t offset = 0; offset < history->lengths[version]; offset += BLOCK_BYTES) {
            struct stale_page page = {history->files[version] + offset, (off_t)offset};
            enum moment first = version == UPDATES ? AFTER_AN_UPDATE : BEFORE_OPENING;
            for (enum moment moment = first; moment < MOMENTS && is_last_of_its_contents(history, version, offset);
                 moment++)
                found[moment] += finds_stale_page(history, &page, moment);
        }
}

TEST(a_page_that_missed_a_write_never_gives_a_wrong_answer)
{
    static const unsigned key_counts[] = {0, 40, 40, 60, 60, 100, 100, 100, 200, 200, 300, 900};
    unsigned found[MOMENTS] = {0};
    restore_guard();
    for (size_t i = 0; i < COUNT_OF(key_counts); i++) {
        static struct history history;
        choose_keys(key_counts[i]);
        make_history(&history);
        try_stale_pages(&history, found);
        for (unsigned version = 0; version <= UPDATES; version++)
            free(history.files[version]);
    }
    for (enum moment moment = 0; moment < MOMENTS; moment++)
        assert_true(found[moment] > 0);
}

struct bulk {
    unsigned next, end;
    size_t value_bytes;
};

static int next_in_bulk(void *state, struct item *item)
{
    static const uint8_t value[MAX_VALUE_BYTES];
    static struct key key;
    struct bulk *bulk = state;
    key = key_of(KEY_INODE, bulk->next);
    *item = (struct item){span_of(&key), {value, bulk->value_bytes}};
    return bulk->next++ < bulk->end ? 0 : -ENOENT;
}

static void expect_bulk(struct index *index, struct bulk bulk)
{
    for (struct item right, found; next_in_bulk(&bulk, &right) == 0;) {
        assert_int_equal(index_seek(index, right.key, &found), 0);
        assert_true(!compare_spans(found.key, right.key) && !compare_spans(found.value, right.value));
    }
}

static int add_bulk(struct index *index, struct bulk bulk, unsigned version)
{
    struct index_stamp stamp = stamp_of(version);
    size_t count = bulk.end - bulk.next;
    int result = index_reserve(index, count, count * (PREFIX_OF_INODE + bulk.value_bytes));
    result = result ? result : index_update(index, next_in_bulk, &bulk, count, &stamp);
    return result ? result : index_refresh(index);
}

static struct index *open_empty(void)
{
    struct index *index;
    index_close(build_from(next_in_bulk, &(struct bulk){0}));
    MUST(index_open(known.directory, true, &index, &(struct index_stamp){0}) == 0);
    return index;
}

/* So few items fit one page, and the update puts its copy of that page further on. */
TEST(what_was_current_before_an_update_is_not_afterwards)
{
    const struct bulk before = {0, 10, 10}, after = {0, 10, 11};
    uint8_t old_page[BLOCK_BYTES];
    restore_guard();
    struct index *index = build_from(next_in_bulk, &(struct bulk){before.next, before.end, before.value_bytes});
    expect_bulk(index, before);
    MUST(pread(known.file, old_page, BLOCK_BYTES, 2 * BLOCK_BYTES) == BLOCK_BYTES);
    assert_int_equal(add_bulk(index, after, 1), 0);
    plant(&(struct stale_page){old_page, 3 * BLOCK_BYTES});
    struct key key = key_of(KEY_INODE, 5);
    assert_int_equal(index_seek(index, span_of(&key), &(struct item){0}), -EUCLEAN);
    index_close(index);
}

/* Values just too long to share a page waste the most room, and an overwrite of everything copies every page. */
TEST(the_map_grows_for_updates)
{
    static const struct bulk bulks[] = {
        {0, 6000, 2030}, {0, 6000, 2031}, {6000, 8000, MAX_VALUE_BYTES}, {8000, 208000, 0}};
    struct index *index = open_empty();
    for (unsigned i = 0; i < COUNT_OF(bulks); i++) {
        assert_int_equal(add_bulk(index, bulks[i], 1 + i), 0);
        expect_bulk(index, bulks[i]);
    }
    expect_bulk(index, bulks[1]);
    index_close(index);
}

TEST(the_map_grows_in_a_build)
{
    const struct bulk bulk = {0, 36000, 2030};
    struct index *index = build_from(next_in_bulk, &(struct bulk){bulk.next, bulk.end, bulk.value_bytes});
    expect_bulk(index, bulk);
    index_close(index);
}

static uint64_t address_space_in_use_bytes(void)
{
    char line[128];
    FILE *stream = fopen("/proc/self/statm", "re");
    MUST(stream && fgets(line, sizeof line, stream) && fclose(stream) == 0);
    return strtoull(line, NULL, 10) * (uint64_t)getpagesize();
}

TEST(a_lack_of_address_space_is_no_damage)
{
    const struct bulk small = {0, 100, 10}, large = {100, 2100, MAX_VALUE_BYTES};
    struct index *index = open_empty();
    assert_int_equal(add_bulk(index, small, 1), 0);
    struct rlimit usual;
    MUST(getrlimit(RLIMIT_AS, &usual) == 0);
    MUST(setrlimit(RLIMIT_AS, &(struct rlimit){address_space_in_use_bytes() + (32 << 20), usual.rlim_max}) == 0);
    int result = add_bulk(index, large, 2);
    MUST(setrlimit(RLIMIT_AS, &usual) == 0);
    assert_int_equal(result, -ENOMEM);
    expect_bulk(index, small);
    assert_int_equal(add_bulk(index, large, 2), 0);
    expect_bulk(index, large);
    index_close(index);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(updates_follow_a_model),
                                       cmocka_unit_test(a_page_that_missed_a_write_never_gives_a_wrong_answer),
                                       cmocka_unit_test(what_was_current_before_an_update_is_not_afterwards),
                                       cmocka_unit_test(the_map_grows_for_updates),
                                       cmocka_unit_test(the_map_grows_in_a_build),
                                       cmocka_unit_test(a_lack_of_address_space_is_no_damage)};
    known_index_make(&known);
    restore_guard();
    first_id = 1 + below(UINT64_MAX / 2);
    find_tall_keys();
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    known_index_remove(&known);
    return failed;
}
