/*
 * Where the durable stripes lie, and the space map. The pool's free space is worked out from the stripes, and the map
 * is only compared with that, so a wrong map cannot make a repair write over anything.
 */
#include "fs/check/checker.h"

#include "fs/file/read.h"
#include "fs/stripes/frozen.h"
#include "fs/stripes/load.h"
#include "fs/txg/checkpoint.h"
#include "raid/pool/room.h"

static int read_stripe(struct fs *fs, struct stripe_key where, struct load *load, unsigned *lost_blocks)
{
    struct view view;
    int result = view_stripe(fs, where, &view);
    result = result ? result : load_prepare(fs, where, load);
    if (result == 0) {
        stripe_read_want_all(&load->read);
        result = loads_run(fs, load, 1);
    }
    if (result != 0 && result != -ENOENT)
        return result;
    for (unsigned block = 0; block < where.width * CHUNK_BLOCKS; block++) {
        struct page **page = &load->read.pages[block], *newer = page_in_memory(&view, block);
        if (newer) {
            page_release(*page);
            *page = page_hold(newer);
        }
        *lost_blocks += !*page && result == 0;
    }
    return 0;
}

int move_stripe(struct checker *checker, struct stripe_key from, struct stripe_key to)
{
    struct fs *fs = checker->fs;
    struct load *load = mem_alloc(sizeof *load);
    struct dirty *dirty;
    unsigned lost_blocks = 0;
    int result = load ? read_stripe(fs, from, load, &lost_blocks) : -ENOMEM;
    result = result ? result : stripe_replace(fs, from, NULL);
    result = result ? result : dirty_get(fs, to, &dirty);
    for (unsigned block = 0; result == 0 && block < to.width * CHUNK_BLOCKS; block++)
        dirty_set_page(&fs->cache->active, dirty, block, page_hold(load->read.pages[block]));
    if (result == 0)
        dirty_recount(fs, dirty);
    if (load) /* it has dirty pages even if there was no record to load */
        pages_release(load->read.pages, MAX_STRIPE_BLOCKS);
    loads_free(load, 1);
    if (result == 0 && lost_blocks) {
        report_fault(checker, CHECK_STRIPES, from.ino,
                     "%u blocks of the stripe at byte %llu cannot be read; after repair they read as zeros",
                     lost_blocks, ULL(from.first_chunk * CHUNK_BYTES));
        mark_damaged(checker, to.ino);
    }
    return result;
}

/* All of the extents, or none. */
static int claim_extents(struct checker *checker, const struct extent *extents, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        int result = pool_claim(checker->fs->pool, extents[i]);
        if (result != 0) {
            pool_release(checker->fs->pool, extents, i);
            return result;
        }
    }
    int result = 0;
    for (unsigned i = 0; result == 0 && i < count; i++)
        result = space_claim(&checker->spaces[place_member(extents[i].start)], place_block(extents[i].start),
                             extents[i].blocks);
    return result;
}

/* Its places may be another's, so it must not free them, nor patch them. */
static int evict(struct checker *checker, struct stripe_key where, const struct extent *extents, unsigned count)
{
    struct fs *fs = checker->fs;
    struct key key = stripe_store_key(where);
    int result = move_stripe(checker, where, where);
    disown_item(checker, &key);
    struct dirty *patches = dirty_find(&fs->cache->frozen, where.ino, where.first_chunk);
    if (patches)
        dirty_free(fs, &fs->cache->frozen, patches);
    for (unsigned i = 0; result == 0 && i < count; i++)
        result = ARRAY_APPEND(&checker->left_behind, extents[i]);
    return result;
}

static int place_stripe(struct checker *checker, const struct key *key, struct span value, void *state)
{
    struct record record;
    struct extent extents[MAX_PIECES];
    (void)state;
    int result = record_decode(value, &record);
    if (result != 0)
        return result;
    struct stripe_key where = {key_id(span_of(key), 0), key_id(span_of(key), 1), record.stripe.width};
    unsigned count = stripe_extents_not_in(&record.stripe, NULL, extents);
    result = stripe_is_spread(&record.stripe) ? claim_extents(checker, extents, count) : -EXDEV;
    if (result == 0)
        totals_add(&checker->totals, &record.stripe, 1);
    if (result == 0 || result == -ENOMEM)
        return result;
    report_fault(checker, CHECK_PLACEMENT, where.ino, "the stripe at byte %llu %s; repair moves it",
                 ULL(where.first_chunk * CHUNK_BYTES),
                 result == -EXDEV    ? "has pieces that guard one another on one drive"
                 : result == -EEXIST ? "overlaps another, or metadata"
                                     : "has a piece outside the space of the drives");
    return evict(checker, where, extents, count);
}

int check_placement(struct checker *checker)
{
    struct pool *pool = checker->fs->pool;
    for_each_member (member, pool->root.members)
        if (space_resize(&checker->spaces[member], pool->members[member].space.slots) != 0)
            return -ENOMEM;
    return visit_items(checker, KEY_STRIPE, place_stripe, NULL);
}

int protect_left_behind(struct checker *checker)
{
    for (size_t i = 0; i < checker->left_behind.count; i++)
        for (unsigned block = 0; block < checker->left_behind.items[i].blocks; block++)
            if (pool_claim(checker->fs->pool, (struct extent){checker->left_behind.items[i].start + block, 1}) ==
                -ENOMEM)
                return -ENOMEM;
    return 0;
}

struct map_errors {
    uint64_t leaked_blocks, unlisted_blocks;
};

static void compare_group(struct checker *checker, unsigned member, uint64_t group,
                          const uint8_t stored[GROUP_BITMAP_BYTES], struct map_errors *errors)
{
    uint8_t used[GROUP_BITMAP_BYTES] = {0};
    if (group < DIVIDE_UP(checker->spaces[member].slots, GROUP_SLOTS))
        space_get_group(&checker->spaces[member], group, used);
    if (!memcmp(used, stored, sizeof used))
        return;
    for (size_t i = 0; i < sizeof used; i++) {
        errors->leaked_blocks += count_bits(stored[i] & ~used[i] & UINT8_MAX);
        errors->unlisted_blocks += count_bits(used[i] & ~stored[i] & UINT8_MAX);
    }
    space_map_put(checker->fs, LAYER_ACTIVE, member, group, used);
}

static int check_stored_group(struct checker *checker, const struct key *key, struct span value, void *errors)
{
    uint8_t stored[GROUP_BITMAP_BYTES];
    int result = space_map_decode(value, stored);
    if (result == 0)
        compare_group(checker, (unsigned)key_id(span_of(key), 0), key_id(span_of(key), 1), stored, errors);
    return result;
}

static int check_absent_groups(struct checker *checker, unsigned member, struct map_errors *errors)
{
    static const uint8_t all_free[GROUP_BITMAP_BYTES];
    for (uint64_t group = 0; group < DIVIDE_UP(checker->spaces[member].end_of_use, GROUP_SLOTS); group++) {
        struct key key = key_of_pair(KEY_SPACE, member, group);
        struct span value;
        int result = store_get(&checker->fs->store, &key, &value);
        if (result == -ENOENT)
            compare_group(checker, member, group, all_free, errors);
        else if (result != 0)
            return result;
    }
    return 0;
}

int check_space_map(struct checker *checker)
{
    struct map_errors errors = {0};
    int result = visit_items(checker, KEY_SPACE, check_stored_group, &errors);
    for (unsigned member = 0; result == 0 && member < MAX_MEMBERS; member++)
        result = check_absent_groups(checker, member, &errors);
    if (errors.leaked_blocks || errors.unlisted_blocks)
        report_fault(checker, CHECK_SPACE, 0,
                     "the space map has %llu blocks as free that are used, and %llu the reverse",
                     ULL(errors.unlisted_blocks), ULL(errors.leaked_blocks));
    return result;
}
