/*
 * The space map, the queue and the totals follow from the stripe records. They are worked out here, from how each
 * record differs from its last durable self, so they cannot disagree with the records and need no place in the log.
 */
#include "fs/format/kinds.h"
#include "fs/stripes/frozen.h"

enum { ROWS_BETWEEN_PAUSES = 256, GROUPS_BETWEEN_PAUSES = 32 };

struct space_change {
    struct extent extent;
    bool used;
};

struct space_changes {
    ARRAY(struct space_change);
};

void space_map_put(struct fs *fs, enum layer layer, unsigned member, uint64_t group,
                   const uint8_t bitmap[GROUP_BITMAP_BYTES])
{
    struct key key = key_of_pair(KEY_SPACE, member, group);
    store_put_in(&fs->store, layer, (struct item){span_of(&key), space_map_encode(bitmap)});
}

static int note_extents(struct fs *fs, struct space_changes *changes, const struct record *record,
                        const struct record *other, bool used)
{
    struct extent extents[MAX_PIECES];
    unsigned count = stripe_extents_not_in(&record->stripe, other ? &other->stripe : NULL, extents);
    if (ARRAY_RESERVE(changes, count) != 0 || ARRAY_RESERVE(&fs->cache->frozen.frees, count) != 0)
        return -ENOMEM;
    for (unsigned i = 0; i < count; i++) {
        changes->items[changes->count++] = (struct space_change){extents[i], used};
        if (!used)
            fs->cache->frozen.frees.items[fs->cache->frozen.frees.count++] = extents[i];
    }
    return 0;
}

static int derive_from_stripe(struct fs *fs, struct item item, struct span old_value, struct totals *totals,
                              struct space_changes *changes)
{
    struct record storage[2],
        *records[2] = {old_value.bytes ? &storage[0] : NULL, item.value.bytes ? &storage[1] : NULL};
    int result = records[0] ? record_decode(old_value, records[0]) : 0;
    result = result || !records[1] ? result : record_decode(item.value, records[1]);
    for (int is_new = 0; result == 0 && is_new < 2; is_new++) {
        struct key queued;
        if (!records[is_new])
            continue;
        totals_add(totals, &records[is_new]->stripe, is_new ? 1 : -1);
        if (record_queue_key(records[is_new], key_id(item.key, 0), key_id(item.key, 1), &queued))
            store_put_in(&fs->store, LAYER_FROZEN, (struct item){span_of(&queued), {is_new ? queued.bytes : NULL, 0}});
        result = note_extents(fs, changes, records[is_new], records[!is_new], is_new);
    }
    return result;
}

static int derive_from_row(struct fs *fs, struct item item, struct totals *totals, struct space_changes *changes)
{
    struct key key;
    struct span old = {0};
    key_set(&key, item.key);
    int result = store_get_from(&fs->store, LAYER_SETTLED, &key, &old);
    if (result != 0 && result != -ENOENT)
        return result;
    if (key.bytes[0] == KEY_STRIPE)
        return derive_from_stripe(fs, item, old, totals, changes);
    *key_kinds[key.bytes[0]].count_in(totals) += (uint64_t)((item.value.bytes != NULL) - (result == 0));
    return 0;
}

static int by_place(const void *left, const void *right)
{
    return COMPARE(((const struct space_change *)left)->extent.start,
                   ((const struct space_change *)right)->extent.start);
}

static int update_group(struct fs *fs, const struct space_change **next, const struct space_change *end)
{
    place start = (*next)->extent.start;
    struct key key = key_of_pair(KEY_SPACE, place_member(start), place_block(start) / GROUP_BLOCKS);
    uint8_t bitmap[GROUP_BITMAP_BYTES] = {0};
    struct span value;
    int result = store_get_from(&fs->store, LAYER_FROZEN, &key, &value);
    result = result == -ENOENT ? 0 : result ? result : space_map_decode(value, bitmap);
    for (; *next < end && (*next)->extent.start / GROUP_BLOCKS == start / GROUP_BLOCKS; ++*next) {
        unsigned first = (*next)->extent.start % GROUP_BLOCKS;
        for (unsigned block = first; block < MIN(first + (*next)->extent.blocks, GROUP_BLOCKS); block++)
            bitmap[block / 8] =
                (uint8_t)((bitmap[block / 8] & ~(1U << block % 8)) | (unsigned)(*next)->used << block % 8);
    }
    if (result == 0)
        space_map_put(fs, LAYER_FROZEN, place_member(start), place_block(start) / GROUP_BLOCKS, bitmap);
    return result;
}

static int derive_from_kind(struct fs *fs, enum key_kind kind, struct totals *totals, struct space_changes *changes)
{
    struct key first = key_of(kind, 0);
    int result = 0;
    unsigned rows = 0;
    for (struct row *row = table_seek(&fs->store.tables[LAYER_FROZEN], span_of(&first));
         result == 0 && row && row_item(row).key.bytes[0] == kind; row = table_next(row)) {
        result = derive_from_row(fs, row_item(row), totals, changes);
        if (++rows % ROWS_BETWEEN_PAUSES == 0)
            let_others_in(fs);
    }
    return result;
}

static int update_space_map(struct fs *fs, struct space_changes *changes)
{
    mutex_unlock(&fs->lock);
    ARRAY_SORT(changes, by_place);
    mutex_lock(&fs->lock);
    int result = 0;
    unsigned groups = 0;
    for (const struct space_change *next = changes->items;
         result == 0 && next && next < changes->items + changes->count;) {
        result = update_group(fs, &next, changes->items + changes->count);
        if (++groups % GROUPS_BETWEEN_PAUSES == 0)
            let_others_in(fs);
    }
    return result;
}

int derive_from_frozen(struct fs *fs, struct totals *totals)
{
    struct space_changes changes = {0};
    int result = 0;
    for (enum key_kind kind = KEY_SPACE; result == 0 && kind < KEY_KINDS; kind++)
        if (kind == KEY_STRIPE || key_kinds[kind].count_in)
            result = derive_from_kind(fs, kind, totals, &changes);
    result = result ? result : update_space_map(fs, &changes);
    ARRAY_FREE(&changes);
    return result;
}
