#include "fs/store/runs.h"

#include "raid/pool/room.h"

enum { SHORT_MERGE_BLOBS = 64, SPARE_TRIPLES = 8, SMALLEST_WEIGHT = 16 };

uint64_t run_list_blobs(const struct run_list *list)
{
    uint64_t blobs = 0;
    for (size_t i = 0; i < list->count; i++)
        blobs += run_blob_count(list->items[i]);
    return blobs;
}

int runs_retire(struct runs *runs, struct run *run)
{
    return run ? ARRAY_APPEND(&runs->retired, run) : 0;
}

void runs_release_retired(struct runs *runs)
{
    for (; runs->retired.count > 0; runs->retired.count--)
        run_free(runs->pool, runs->retired.items[runs->retired.count - 1]);
}

static void cancel(struct merge *merge)
{
    run_reader_free(merge->reader);
    run_writer_cancel(merge->writer);
    *merge = (struct merge){0};
}

void runs_cancel_merge(struct runs *runs)
{
    cancel(&runs->long_merge);
}

void runs_destroy(struct runs *runs)
{
    runs_cancel_merge(runs);
    runs_release_retired(runs);
    ARRAY_FREE(&runs->retired);
    for (; runs->list.count > 0; runs->list.count--)
        run_free(NULL, runs->list.items[runs->list.count - 1]);
}

static int start(struct runs *runs, struct merge *merge, size_t first)
{
    *merge = (struct merge){.reader = run_reader_start(runs->pool, runs->list.items + first, runs->list.count - first),
                            .writer = run_writer_start(runs->pool),
                            .first = first,
                            .count = runs->list.count - first};
    if (merge->reader && merge->writer)
        return 0;
    cancel(merge);
    return -ENOMEM;
}

static int finish(struct runs *runs, struct merge *merge)
{
    struct run *merged, **inputs = runs->list.items + merge->first;
    if (ARRAY_RESERVE(&runs->retired, merge->count) != 0)
        return -ENOMEM;
    int result = run_writer_finish(merge->writer, &merged);
    merge->writer = NULL;
    if (result != 0)
        return result;
    for (size_t i = 0; i < merge->count; i++)
        runs->retired.items[runs->retired.count++] = inputs[i];
    size_t outputs = merged != NULL, after = runs->list.count - merge->first - merge->count;
    inputs[0] = merged;
    memmove(inputs + outputs, inputs + merge->count, after * sizeof *inputs);
    runs->list.count = merge->first + outputs + after;
    return 0;
}

static int advance(struct runs *runs, struct merge *merge, uint64_t budget_items)
{
    int result = 0;
    for (struct item item; result == 0 && budget_items > 0; budget_items--) {
        result = run_reader_next(merge->reader, &item);
        /* In the oldest run a tombstone has nothing left to hide. */
        if (result == 0 && (item.value.bytes || merge->first > 0))
            result = run_writer_add(merge->writer, item);
    }
    if (result == 0)
        return 0;
    result = result == -ENOENT ? finish(runs, merge) : result;
    cancel(merge);
    return result;
}

static bool has_room_to_merge(struct runs *runs, size_t first, uint64_t *blobs)
{
    *blobs = 0;
    for (size_t i = first; i < runs->list.count; i++)
        *blobs += runs->list.items[i]->pages.count;
    uint64_t bytes = 0;
    for (size_t i = first; i < runs->list.count && *blobs <= SHORT_MERGE_BLOBS; i++)
        for (size_t page = 0; page < runs->list.items[i]->pages.count; page++)
            bytes += runs->list.items[i]->pages.items[page].bytes;
    return pool_has_room(runs->pool, (bytes ? bytes / MAX_BLOB_BYTES : *blobs) * 9 / 8 + SPARE_TRIPLES, INTO_RESERVE);
}

static size_t first_on_leaving_drive(struct runs *runs, size_t lowest)
{
    member_set leaving = pool_health(runs->pool).leaving;
    while (leaving && lowest < runs->list.count && !(run_members(runs->list.items[lowest]) & leaving))
        lowest++;
    return leaving ? lowest : runs->list.count;
}

/* The oldest run from `lowest` on that the newer ones have outgrown, or the length of the list. */
static size_t first_to_merge(struct runs *runs, size_t lowest)
{
    size_t count = runs->list.count, first = first_on_leaving_drive(runs, lowest);
    uint64_t newer_items = 0, blobs;
    for (size_t i = count; i-- > lowest;) {
        uint64_t items = MAX(runs->list.items[i]->pointer.item_count, SMALLEST_WEIGHT);
        bool outgrown = items <= newer_items && (count - i >= MERGE_AT_LEAST || i == 0);
        if (i < first && outgrown && has_room_to_merge(runs, i, &blobs))
            first = i;
        newer_items += items;
    }
    return first;
}

static int merge_now(struct runs *runs, size_t first)
{
    struct merge merge;
    int result = start(runs, &merge, first);
    return result ? result : advance(runs, &merge, UINT64_MAX);
}

int runs_merge(struct runs *runs, uint64_t budget_items)
{
    struct merge *long_merge = &runs->long_merge;
    assert(runs->spared <= MOST_SPARED_RUNS);
    if (long_merge->first < runs->spared)
        cancel(long_merge);
    size_t first = first_to_merge(runs, MAX(runs->spared, long_merge->first + long_merge->count));
    uint64_t blobs;
    int result = 0;
    if (first < runs->list.count && has_room_to_merge(runs, first, &blobs))
        result =
            blobs > SHORT_MERGE_BLOBS && !long_merge->reader ? start(runs, long_merge, first) : merge_now(runs, first);
    if (result == 0 && long_merge->reader)
        result = advance(runs, long_merge, runs->list.count == MAX_RUNS ? UINT64_MAX : budget_items);
    /* Merging can wait for room. Nor does one lost blob stop the pool from storing what it is given next. */
    runs->met_loss |= result == -EIO;
    if (result == -ENOSPC || result == -EIO)
        result = 0;
    return result == 0 && runs->list.count == MAX_RUNS ? merge_now(runs, MAX_RUNS - MERGE_AT_LEAST) : result;
}
