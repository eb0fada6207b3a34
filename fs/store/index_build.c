/* Making a new index from items in order, in one pass. */
#include "fs/store/guard.h"
#include "fs/store/index_state.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define UNFINISHED_FILE_NAME INDEX_FILE_NAME ".new"

/* A transaction holds its pages in memory, and needs its address space beforehand. */
enum { BATCH_ITEMS = 100000, BATCH_BYTES = 16 << 20 };

struct build {
    struct index_file *file;
    struct index_cursor cursor;
    struct stored_stamp stamp;
    struct item item;
    size_t batch_items, batch_bytes;
    struct growing_tier {
        bool has_pending;
        struct kept pending; /* a record is stored once the key after it is known */
        struct range range;  /* the pending record's */
    } tiers[TIERS];
};

static int append(struct build *build, unsigned tier, struct item item);

static int store_pending(struct build *build, unsigned tier, uint32_t next_sum)
{
    struct growing_tier *growing = &build->tiers[tier];
    int result = sealed_store(&build->cursor, &growing->pending, next_sum, tier == 0 ? MDB_APPEND : 0);
    growing->range.sum += sealed_fingerprint(&growing->pending.record);
    return result;
}

static int end_range(struct build *build, unsigned tier)
{
    const struct range *range = &build->tiers[tier].range;
    uint8_t value[NODE_VALUE_BYTES];
    if (tier < TOP_TIER)
        return append(build, tier + 1, range_node(range, value));
    build->stamp.top_sum = range->sum;
    return 0;
}

static int append(struct build *build, unsigned tier, struct item item)
{
    struct growing_tier *growing = &build->tiers[tier];
    bool is_head = !growing->has_pending;
    int result = is_head ? 0 : store_pending(build, tier, sealed_key_sum(tier, item.key));
    sealed_make(&growing->pending, build->stamp.salt, tier, item);
    growing->has_pending = true;
    if (result != 0 || is_head || !starts_range(&growing->pending.record))
        return result;
    result = end_range(build, tier);
    key_set(&growing->range.first, item.key);
    growing->range.sum = 0;
    return result;
}

static int append_item(void *argument)
{
    struct build *build = argument;
    return append(build, 0, build->item);
}

static int finish(void *argument)
{
    struct build *build = argument;
    int result = 0;
    for (unsigned tier = 0; result == 0 && tier < TIERS; tier++) {
        result = store_pending(build, tier, tier == 0 ? END_OF_CHAIN : sealed_key_sum(tier - 1, HEAD_NAME));
        result = result ? result : end_range(build, tier);
    }
    return result ? result : stamp_store(build->cursor.lmdb, &build->stamp, &build->tiers[0].pending);
}

static int start_batch(struct build *build)
{
    int result = index_file_reserve(build->file, BATCH_ITEMS, BATCH_BYTES);
    result = result ? result : index_file_start_writing(build->file);
    build->cursor = (struct index_cursor){build->file->write_cursor, build->stamp.salt};
    build->batch_items = build->batch_bytes = 0;
    return result;
}

static int add_item(struct build *build)
{
    int result = guarded(append_item, build);
    build->batch_bytes += item_bytes(build->item);
    if (result != 0 || (++build->batch_items < BATCH_ITEMS && build->batch_bytes < BATCH_BYTES))
        return result;
    result = index_file_end_writing(build->file, 0);
    return result ? result : start_batch(build);
}

static int fill(struct index_file *file, item_source *next, void *state, const struct index_stamp *stamp)
{
    struct build *build = mem_alloc(sizeof *build);
    if (!build)
        return -ENOMEM;
    build->file = file;
    /* The id is random already, and no user sees it. */
    build->stamp = (struct stored_stamp){.stamp = *stamp, .salt = stamp->contents_id};
    build->item = (struct item){HEAD_NAME, HEAD_NAME};
    int result = start_batch(build), read = 0;
    result = result ? result : add_item(build);
    while (result == 0 && (read = next(state, &build->item)) == 0)
        result = build->item.value.bytes ? add_item(build) : 0;
    result = result ? result : read != -ENOENT ? read : guarded(finish, build);
    free(build);
    return index_file_end_writing(file, result);
}

int index_build(int directory, item_source *next, void *state, const struct index_stamp *stamp, struct index **built)
{
    if ((unlinkat(directory, INDEX_FILE_NAME, 0) != 0 && errno != ENOENT) ||
        (unlinkat(directory, UNFINISHED_FILE_NAME, 0) != 0 && errno != ENOENT))
        return -errno;
    struct index *index = NULL;
    int result = index_open_named(directory, UNFINISHED_FILE_NAME, true, &index);
    if (result == 0)
        index->written = *stamp;
    result = result ? result : fill(&index->file, next, state, stamp);
    result = result ? result : index_refresh(index);
    if (result == 0 && renameat(directory, UNFINISHED_FILE_NAME, directory, INDEX_FILE_NAME) != 0)
        result = -errno;
    if (result != 0) {
        index_close(index);
        (void)unlinkat(directory, UNFINISHED_FILE_NAME, 0); /* the next build would */
        return result;
    }
    *built = index;
    return 0;
}
