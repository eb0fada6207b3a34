/* Opening the index, and looking things up in it. */
#include "fs/store/guard.h"
#include "fs/store/index_state.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

struct lookup {
    struct index *index;
    struct span key;
};

static struct index_cursor read_cursor(const struct index *index)
{
    return (struct index_cursor){index->file.read_cursor, index->snapshot.salt};
}

static void forget_vouched(struct index *index)
{
    for (unsigned table = 0; table < VOUCHED_TABLES; table++)
        vouched_clear(&index->vouched[table]);
}

/* Goes up the tiers until it meets a record that is known to be current, or the stamp. */
static int prove_current(struct index *index, struct sealed record)
{
    struct index_cursor cursor = read_cursor(index);
    int result = 0;
    for (unsigned tier = 0; result == 0 && tier < TIERS; tier++) {
        struct vouched *vouched = &index->vouched[MIN(tier, VOUCHED_TABLES - 1)];
        struct range range;
        if (vouched_has(vouched, sealed_fingerprint(&record)))
            break;
        result = range_read(&cursor, &record, vouched, &range);
        result = result ? result : range_check(&cursor, tier, &range, index->snapshot.top_sum, &record);
    }
    return result;
}

static int seek(void *argument)
{
    const struct lookup *lookup = argument;
    struct index *index = lookup->index;
    struct index_cursor cursor = read_cursor(index);
    struct spot spot;
    int result = sealed_find(&cursor, 0, lookup->key, &spot);
    if (result == 0 && !spot.is_exact) {
        result = sealed_find_before(&cursor, 0, lookup->key, &spot);
        result = result ? result : prove_current(index, spot.before);
    }
    if (result != 0 || !spot.has_next)
        return result ? result : -ENOENT;
    result = sealed_keep(&index->found, &spot.next);
    return result ? result : prove_current(index, index->found.record);
}

int index_seek(struct index *index, struct span key, struct item *item)
{
    static const uint8_t before_all_items[] = {1};
    if (key.length == 0 || key.bytes[0] == 0)
        key = (struct span){before_all_items, sizeof before_all_items};
    int result = guarded(seek, &(struct lookup){index, key});
    if (result == 0)
        *item = (struct item){index->found.record.name, index->found.record.value};
    else if (result != -ENOENT)
        forget_vouched(index);
    return result;
}

static int load_stamp(void *argument)
{
    struct index *index = argument;
    forget_vouched(index);
    return stamp_load(index->file.read_cursor, &index->snapshot);
}

/* A lost write can leave an older snapshot in view, whole and with all its sums right. */
int index_refresh(struct index *index)
{
    int result = index_file_start_reading(&index->file);
    result = result ? result : guarded(load_stamp, index);
    return result ? result : index->snapshot.stamp.contents_id == index->written.contents_id ? 0 : -EUCLEAN;
}

int index_reserve(struct index *index, size_t count, uint64_t bytes)
{
    int result = index_file_reserve(&index->file, count, bytes);
    return result || index->file.reading ? result : index_refresh(index);
}

void index_close(struct index *index)
{
    if (index)
        index_file_close(&index->file);
    free(index);
}

int index_open_named(int directory, const char *name, bool writable, struct index **opened)
{
    struct index *index = mem_alloc(sizeof *index);
    int result = index ? index_file_open(&index->file, directory, name, writable) : -ENOMEM;
    if (result != 0)
        index_close(index);
    else
        *opened = index;
    return result;
}

int index_open(int directory, bool writable, struct index **opened, struct index_stamp *stamp)
{
    if (faccessat(directory, INDEX_FILE_NAME, F_OK, 0) != 0)
        return -ENOENT;
    struct index *index = NULL;
    int result = index_open_named(directory, INDEX_FILE_NAME, writable, &index);
    result = result ? result : guarded(load_stamp, index);
    if (result != 0) {
        index_close(index);
        return result;
    }
    *stamp = index->written = index->snapshot.stamp;
    *opened = index;
    return 0;
}
