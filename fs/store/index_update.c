/*
 * Changing the index. Each tier has one open range, which was checked against its node before anything in it changed,
 * and whose sum follows the changes. Closing it is a change to that node, so the node is checked in its turn, and so on
 * up to the stamp. No sum is ever taken from the file unchecked, so an update cannot make an old record pass.
 */
#include "fs/store/guard.h"
#include "fs/store/index_state.h"

#include <errno.h>
#include <stdlib.h>

struct update {
    struct index_file *file;
    item_source *next;
    void *state;
    struct item item;
    struct index_cursor cursor;
    struct stored_stamp stamp;
    bool is_open[TIERS];
    struct range ranges[TIERS];
    struct vouched vouched;
    struct kept neighbour, changed; /* a change in the tier above overwrites them */
};

static int change(struct update *update, unsigned tier, struct item item);

static int store_sum(struct update *update, unsigned tier, const struct range *range)
{
    uint8_t value[NODE_VALUE_BYTES];
    if (tier < TOP_TIER)
        return change(update, tier + 1, range_node(range, value));
    update->stamp.top_sum = range->sum;
    return 0;
}

static int close_range(struct update *update, unsigned tier)
{
    bool was_open = update->is_open[tier];
    update->is_open[tier] = false;
    return was_open ? store_sum(update, tier, &update->ranges[tier]) : 0;
}

static int read_checked(struct update *update, const struct sealed *member, struct range *range)
{
    struct sealed node;
    int result = range_read(&update->cursor, member, &update->vouched, range);
    return result ? result : range_check(&update->cursor, member->tier, range, update->stamp.top_sum, &node);
}

static bool is_in_open_range(const struct update *update, const struct sealed *record)
{
    const struct range *range = &update->ranges[record->tier];
    return update->is_open[record->tier] && compare_spans(record->name, span_of(&range->first)) >= 0 &&
           compare_spans(record->name, span_of(&range->last)) <= 0 &&
           vouched_has(&update->vouched, sealed_fingerprint(record));
}

/* `anchor` is the first record that the change affects: the item's own if it is overwritten, or else the one before. */
static int find(struct update *update, unsigned tier, struct item item, struct spot *spot, const struct sealed **anchor)
{
    int result = sealed_find(&update->cursor, tier, item.key, spot);
    bool overwrites = spot->is_exact && item.value.bytes;
    *anchor = overwrites ? &spot->next : &spot->before;
    return result || overwrites ? result : sealed_find_before(&update->cursor, tier, item.key, spot);
}

static int find_and_open(struct update *update, unsigned tier, struct item item, struct spot *spot)
{
    const struct sealed *anchor;
    int result = find(update, tier, item, spot, &anchor);
    if (result != 0 || is_in_open_range(update, anchor))
        return result;
    result = close_range(update, tier);
    result = result ? result : find(update, tier, item, spot, &anchor); /* closing has moved records about */
    update->is_open[tier] = true;
    return result ? result : read_checked(update, anchor, &update->ranges[tier]);
}

static void count_out(struct update *update, const struct sealed *record)
{
    update->ranges[record->tier].sum -= sealed_fingerprint(record);
    vouched_remove(&update->vouched, sealed_fingerprint(record));
}

static int store_and_count(struct update *update, struct kept *kept, uint32_t next_sum)
{
    int result = sealed_store(&update->cursor, kept, next_sum, 0);
    update->ranges[kept->record.tier].sum += sealed_fingerprint(&kept->record);
    vouched_add(&update->vouched, sealed_fingerprint(&kept->record));
    return result;
}

static int relink(struct update *update, const struct sealed *before, uint32_t next_sum)
{
    count_out(update, before);
    int result = sealed_keep(&update->neighbour, before);
    return result ? result : store_and_count(update, &update->neighbour, next_sum);
}

static int overwrite(struct update *update, const struct sealed *old, struct item item)
{
    if (compare_spans(old->value, item.value) == 0)
        return 0;
    count_out(update, old);
    sealed_make(&update->changed, update->cursor.salt, old->tier, item);
    return store_and_count(update, &update->changed, old->next_sum);
}

/* At the record that has just been inserted. The second part stays open. */
static int split_range(struct update *update, unsigned tier)
{
    struct range first, *second = &update->ranges[tier];
    uint64_t whole_sum = second->sum;
    int result = range_read(&update->cursor, &update->neighbour.record, &update->vouched, &first);
    result = result ? result : range_read(&update->cursor, &update->changed.record, &update->vouched, second);
    return result ? result : first.sum + second->sum != whole_sum ? -EUCLEAN : store_sum(update, tier, &first);
}

static int insert(struct update *update, const struct sealed *before, struct item item)
{
    unsigned tier = before->tier;
    struct range *range = &update->ranges[tier];
    sealed_make(&update->changed, update->cursor.salt, tier, item);
    int result = relink(update, before, sealed_key_sum(tier, item.key));
    result = result ? result : store_and_count(update, &update->changed, before->next_sum);
    if (compare_spans(item.key, span_of(&range->last)) > 0)
        key_set(&range->last, item.key);
    return result || !starts_range(&update->changed.record) ? result : split_range(update, tier);
}

/* Adds the range that starts at `first` to the open one, which ends just before it. */
static int join_range(struct update *update, const struct sealed *first)
{
    struct range second, *range = &update->ranges[first->tier];
    int result = read_checked(update, first, &second);
    if (result != 0)
        return result;
    range->sum += second.sum;
    key_set(&range->last, span_of(&second.last));
    return 0;
}

static int erase(struct update *update, const struct spot *spot, struct item tombstone)
{
    const struct sealed *old = &spot->next;
    bool has_node = starts_range(old);
    int result = has_node ? join_range(update, old) : 0;
    count_out(update, old);
    result = result ? result : relink(update, &spot->before, old->next_sum);
    result = result ? result : sealed_delete(&update->cursor, old->tier, tombstone.key);
    return result || !has_node ? result : change(update, old->tier + 1, tombstone);
}

/* A change that has no effect still opens its range, since it may only seem to have none. */
static int change(struct update *update, unsigned tier, struct item item)
{
    struct spot spot;
    int result = find_and_open(update, tier, item, &spot);
    if (result != 0)
        return result;
    if (!item.value.bytes)
        return spot.is_exact ? erase(update, &spot, item) : 0;
    return spot.is_exact ? overwrite(update, &spot.next, item) : insert(update, &spot.before, item);
}

static int change_item(void *argument)
{
    struct update *update = argument;
    return change(update, 0, update->item);
}

static int finish(void *argument)
{
    struct update *update = argument;
    int result = 0;
    for (unsigned tier = 0; result == 0 && tier < TIERS; tier++)
        result = close_range(update, tier);
    return result ? result : stamp_store(update->cursor.lmdb, &update->stamp, &update->changed);
}

static int apply_all(void *argument)
{
    struct update *update = argument;
    int result = index_file_start_writing(update->file), read = 0;
    update->cursor = (struct index_cursor){update->file->write_cursor, update->stamp.salt};
    while (result == 0 && (read = update->next(update->state, &update->item)) == 0)
        result = guarded(change_item, update);
    result = result ? result : read != -ENOENT ? read : guarded(finish, update);
    result = index_file_end_writing(update->file, result);
    return result == -ENOMEM ? -EUCLEAN : result; /* damage can ask for any amount, and a rebuild needs little */
}

/*
 * LMDB changes a copy of each page on the heap, and goes by the page's own header. Damage there can overrun the copy,
 * or have it free billions of pages. A sound update takes some microseconds for each item.
 */
int index_update(struct index *index, item_source *next, void *state, size_t count, const struct index_stamp *stamp)
{
    enum { ITEMS_PER_ALLOWED_S = 1000 };
    struct update *update = mem_alloc(sizeof *update);
    if (!update)
        return -ENOMEM;
    update->file = &index->file;
    update->next = next;
    update->state = state;
    update->stamp = (struct stored_stamp){*stamp, index->snapshot.salt, index->snapshot.top_sum};
    int result = run_isolated(apply_all, update, 1 + (unsigned)(count / ITEMS_PER_ALLOWED_S));
    if (result == 0)
        index->written = *stamp;
    free(update);
    return result;
}
