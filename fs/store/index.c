#include "fs/store/index.h"

#include "fs/store/guard.h"

#include <errno.h>
#include <fcntl.h>
#include <lmdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* A stored value is the checksum of the record, the checksum of the next key, and then the item's value. */
enum { SEAL_BYTES = 8, STAMP_BYTES = 32, END_OF_CHAIN = 0, BUILD_BATCH_ITEMS = 100000 };
static const struct span stamp_key = {(const uint8_t *)"", 1};

#define UNFINISHED_FILE_NAME INDEX_FILE_NAME ".new"

struct index {
    MDB_env *environment;
    MDB_dbi database;
    MDB_txn *reading, *writing;
    MDB_cursor *read_cursor, *write_cursor;
    uint8_t found[MAX_KEY_BYTES + MAX_VALUE_BYTES];
    struct key pending_key; /* the writer's copy of a record that it is about to store */
    uint8_t pending[SEAL_BYTES + MAX_VALUE_BYTES];
    size_t pending_length;
};

struct record {
    struct item item;
    uint32_t next_sum;
};

/* The arguments of whichever function runs under the guard. */
struct call {
    struct index *index;
    const char *path;
    size_t map_bytes;
    unsigned flags;
    struct item item, *found;
};

static int from_lmdb(int code)
{
    if (code == ENOSPC || code == EDQUOT || code == EFBIG)
        return -ENOSPC;
    return code == 0 || code == ENOMEM || code == EACCES || code == EROFS ? -code : -EUCLEAN;
}

static MDB_val to_lmdb(struct span span)
{
    return (MDB_val){span.length, (void *)span.bytes};
}

static uint32_t key_sum(struct span key)
{
    return sum32(SUM32_START, key.bytes, key.length) | 1;
}

static int get_record(MDB_cursor *cursor, MDB_cursor_op op, struct span from, struct record *record)
{
    MDB_val key = to_lmdb(from), value;
    int code = mdb_cursor_get(cursor, &key, &value, op);
    if (code != 0)
        return code == MDB_NOTFOUND ? -ENOENT : code == ENOMEM ? -ENOMEM : -EUCLEAN;
    if (key.mv_size == 0 || key.mv_size > MAX_KEY_BYTES || value.mv_size < SEAL_BYTES ||
        value.mv_size > SEAL_BYTES + MAX_VALUE_BYTES)
        return -EUCLEAN;
    struct reader in = reader_of(value.mv_data, value.mv_size);
    record->item.key = (struct span){key.mv_data, key.mv_size};
    uint32_t sum = (uint32_t)get_number(&in, 4);
    if (sum != sum32(key_sum(record->item.key), in.at, reader_left(&in)))
        return -EUCLEAN;
    record->next_sum = (uint32_t)get_number(&in, 4);
    record->item.value = (struct span){in.at, reader_left(&in)};
    return 0;
}

/* Steps back from `after`, or from the end if that is NULL, and proves that no record is missing in between. */
static int get_record_before(MDB_cursor *cursor, struct span key, const struct record *after, struct record *before)
{
    int result = get_record(cursor, after ? MDB_PREV : MDB_LAST, key, before);
    if (result != 0)
        return result == -ENOENT ? -EUCLEAN : result;
    bool chained = before->next_sum == (after ? key_sum(after->item.key) : END_OF_CHAIN);
    bool ordered = compare_spans(before->item.key, key) < 0 && (!after || compare_spans(after->item.key, key) >= 0);
    return chained && ordered ? 0 : -EUCLEAN;
}

static int seek(void *argument)
{
    struct call *call = argument;
    struct index *index = call->index;
    struct record record = {0}, before = {0};
    int result = get_record(index->read_cursor, MDB_SET_RANGE, call->item.key, &record);
    if (result == -ENOENT || (result == 0 && compare_spans(record.item.key, call->item.key) != 0)) {
        int proof = get_record_before(index->read_cursor, call->item.key, result == 0 ? &record : NULL, &before);
        result = proof ? proof : result;
    }
    if (result != 0)
        return result;
    struct item item = record.item;
    memcpy(index->found, item.key.bytes, item.key.length);
    memcpy(index->found + item.key.length, item.value.bytes, item.value.length);
    *call->found = (struct item){{index->found, item.key.length}, {index->found + item.key.length, item.value.length}};
    return 0;
}

int index_seek(struct index *index, struct span key, struct item *item)
{
    return guarded(seek, &(struct call){.index = index, .item.key = key, .found = item});
}

static void hold_pending(struct index *index, struct item item)
{
    key_set(&index->pending_key, item.key);
    memcpy(index->pending + SEAL_BYTES, item.value.bytes, item.value.length);
    index->pending_length = SEAL_BYTES + item.value.length;
}

static int store_pending(struct index *index, uint32_t next_sum, unsigned flags)
{
    struct span key = span_of(&index->pending_key);
    struct writer out = writer_of(index->pending + 4, 4);
    put_number(&out, 4, next_sum);
    out = writer_of(index->pending, 4);
    put_number(&out, 4, sum32(key_sum(key), index->pending + 4, index->pending_length - 4));
    MDB_val lmdb_key = to_lmdb(key), value = {index->pending_length, index->pending};
    return from_lmdb(mdb_cursor_put(index->write_cursor, &lmdb_key, &value, flags));
}

static int apply(void *argument)
{
    struct call *call = argument;
    struct index *index = call->index;
    struct item item = call->item;
    struct record at, before;
    int result = get_record(index->write_cursor, MDB_SET_RANGE, item.key, &at);
    if (result != 0 && result != -ENOENT)
        return result;
    bool exists = result == 0 && compare_spans(at.item.key, item.key) == 0;
    uint32_t next_sum = exists ? at.next_sum : result == 0 ? key_sum(at.item.key) : END_OF_CHAIN;
    bool stays = item.value.bytes != NULL;
    if (!exists || !stays) {
        result = get_record_before(index->write_cursor, item.key, result == 0 ? &at : NULL, &before);
        if (result != 0 || (!exists && !stays))
            return result;
        hold_pending(index, before.item);
        result = store_pending(index, stays ? key_sum(item.key) : next_sum, MDB_CURRENT);
    }
    if (result != 0)
        return result;
    MDB_val key = to_lmdb(item.key);
    if (!stays)
        return from_lmdb(mdb_del(index->writing, index->database, &key, NULL));
    hold_pending(index, item);
    return store_pending(index, next_sum, exists ? MDB_CURRENT : 0);
}

static int begin_writing(void *argument)
{
    struct index *index = ((struct call *)argument)->index;
    int code = mdb_txn_begin(index->environment, NULL, 0, &index->writing);
    return from_lmdb(code ? code : mdb_cursor_open(index->writing, index->database, &index->write_cursor));
}

static bool can_grow(MDB_env *environment)
{
    static const uint8_t zeros[4096];
    mdb_filehandle_t file;
    struct stat status;
    return mdb_env_get_fd(environment, &file) == 0 && fstat(file, &status) == 0 &&
           pwrite(file, zeros, sizeof zeros, status.st_size) == sizeof zeros;
}

static int commit(void *argument)
{
    struct index *index = ((struct call *)argument)->index;
    MDB_txn *transaction = index->writing;
    index->writing = NULL;
    int code = mdb_txn_commit(transaction);
    /*
     * LMDB reports a short write as EIO. That is how a disk first says that it is full, but damage can
     * cause one too.
     */
    return code == EIO && !can_grow(index->environment) ? -ENOSPC : from_lmdb(code);
}

static int abandon(void *argument)
{
    struct index *index = ((struct call *)argument)->index;
    MDB_txn *transaction = index->writing;
    index->writing = NULL;
    mdb_txn_abort(transaction);
    return 0;
}

static struct item stamp_item(const struct index_stamp *stamp, uint8_t bytes[STAMP_BYTES])
{
    struct writer out = writer_of(bytes, STAMP_BYTES);
    put_bytes(&out, stamp->pool_uuid, sizeof stamp->pool_uuid);
    put_number(&out, 8, stamp->contents_id);
    put_number(&out, 8, stamp->generation);
    return (struct item){stamp_key, span_written(&out)};
}

static int stamp_and_commit(struct call *call, const struct index_stamp *stamp, int result)
{
    uint8_t bytes[STAMP_BYTES];
    call->item = stamp_item(stamp, bytes);
    result = result ? result : guarded(apply, call);
    call->item = (struct item){0};
    if (result == 0)
        return guarded(commit, call);
    return guarded(abandon, call) ? -EUCLEAN : result;
}

struct update {
    struct index *index;
    item_source *next;
    void *state;
    const struct index_stamp *stamp;
};

static int apply_all(void *argument)
{
    const struct update *update = argument;
    struct call call = {.index = update->index};
    int result = guarded(begin_writing, &call), read = 0;
    while (result == 0 && (read = update->next(update->state, &call.item)) == 0)
        result = guarded(apply, &call);
    result = stamp_and_commit(&call, update->stamp, result ? result : read == -ENOENT ? 0 : read);
    return result == -ENOMEM ? -EUCLEAN : result; /* damage can ask for any amount, and a rebuild needs little */
}

/*
 * LMDB changes a copy of each page on the heap, and goes by the page's own header. Damage there can overrun the copy,
 * or have it free billions of pages. A sound update takes some microseconds for each item.
 */
int index_update(struct index *index, item_source *next, void *state, size_t count, const struct index_stamp *stamp)
{
    enum { ITEMS_PER_ALLOWED_S = 1000 };
    return run_isolated(apply_all, &(struct update){index, next, state, stamp},
                        1 + (unsigned)(count / ITEMS_PER_ALLOWED_S));
}

static int stop_reading(void *argument)
{
    struct index *index = ((struct call *)argument)->index;
    if (index->read_cursor)
        mdb_cursor_close(index->read_cursor);
    index->read_cursor = NULL;
    mdb_txn_abort(index->reading);
    index->reading = NULL;
    return 0;
}

/* LMDB's own order. A damaged page can make a bisection go round for ever, and this is the one call that it makes. */
static int compare_keys(const MDB_val *a, const MDB_val *b)
{
    guard_step();
    return compare_spans((struct span){a->mv_data, a->mv_size}, (struct span){b->mv_data, b->mv_size});
}

/* Any flag is damage, and could start searches that do not go through compare_keys. */
static int open_database(struct index *index)
{
    unsigned flags = 0;
    int code = mdb_dbi_open(index->reading, NULL, 0, &index->database);
    code = code ? code : mdb_dbi_flags(index->reading, index->database, &flags);
    return code ? code : flags ? MDB_INCOMPATIBLE : mdb_set_compare(index->reading, index->database, compare_keys);
}

static int start_reading(void *argument)
{
    struct index *index = ((struct call *)argument)->index;
    stop_reading(argument);
    int code = mdb_txn_begin(index->environment, NULL, MDB_RDONLY, &index->reading);
    code = code ? code : open_database(index);
    return from_lmdb(code ? code : mdb_cursor_open(index->reading, index->database, &index->read_cursor));
}

int index_refresh(struct index *index)
{
    return guarded(start_reading, &(struct call){.index = index});
}

static void on_lmdb_assertion(MDB_env *environment, const char *message)
{
    (void)environment, (void)message;
    guard_escape();
}

static int open_environment(void *argument)
{
    struct call *call = argument;
    MDB_env **environment = &call->index->environment;
    int code = mdb_env_create(environment);
    code = code ? code : mdb_env_set_assert(*environment, on_lmdb_assertion);
    code = code ? code : mdb_env_set_mapsize(*environment, call->map_bytes);
    code = code ? code : mdb_env_open(*environment, call->path, call->flags, 0600);
    return code ? from_lmdb(code) : start_reading(call);
}

static int close_environment(void *argument)
{
    abandon(argument);
    stop_reading(argument);
    mdb_env_close(((struct call *)argument)->index->environment);
    return 0;
}

void index_close(struct index *index)
{
    if (index)
        (void)guarded(close_environment, &(struct call){.index = index}); /* at worst it leaks */
    free(index);
}

static int open_file(int directory, const char *name, uint64_t pool_bytes, unsigned flags, struct index **opened)
{
    /* By descriptor, since the pool may be mounted over its own directory. */
    char path[64];
    snprintf(path, sizeof path, "/proc/self/fd/%d/%s", directory, name);
    /* The map cannot grow under a reader. Address space is cheap, so it is as large as the metadata could be. */
    struct call call = {.index = mem_alloc(sizeof(struct index)),
                        .path = path,
                        .map_bytes = (size_t)CLAMP(pool_bytes, 1ULL << 36, MIN(1ULL << 42, SIZE_MAX / 4)),
                        .flags = flags | MDB_NOSUBDIR | MDB_NOLOCK | MDB_NOTLS};
    int result = call.index ? guarded(open_environment, &call) : -ENOMEM;
    if (result != 0)
        index_close(call.index);
    else
        *opened = call.index;
    return result;
}

int index_open(int directory, uint64_t pool_bytes, bool writable, struct index **opened, struct index_stamp *stamp)
{
    if (faccessat(directory, INDEX_FILE_NAME, F_OK, 0) != 0)
        return -ENOENT;
    struct index *index;
    struct item item;
    int result = open_file(directory, INDEX_FILE_NAME, pool_bytes, writable ? 0 : MDB_RDONLY, &index);
    if (result != 0)
        return result;
    result = index_seek(index, stamp_key, &item);
    if (result != 0 || compare_spans(item.key, stamp_key) != 0 || item.value.length != STAMP_BYTES) {
        index_close(index);
        return -EUCLEAN;
    }
    struct reader in = reader_of(item.value.bytes, item.value.length);
    get_bytes(&in, stamp->pool_uuid, sizeof stamp->pool_uuid);
    stamp->contents_id = get_number(&in, 8);
    stamp->generation = get_number(&in, 8);
    *opened = index;
    return 0;
}

/* A record is stored once the key after it is known. */
static int append(void *argument)
{
    struct call *call = argument;
    bool last = call->item.key.bytes == NULL;
    int result = store_pending(call->index, last ? END_OF_CHAIN : key_sum(call->item.key), MDB_APPEND);
    if (!last)
        hold_pending(call->index, call->item);
    return result;
}

static int append_all(struct call *call, item_source *next, void *state)
{
    uint8_t bytes[STAMP_BYTES];
    hold_pending(call->index, stamp_item(&(struct index_stamp){0}, bytes));
    int result = guarded(begin_writing, call), read = 0;
    for (size_t count = 1; result == 0 && (read = next(state, &call->item)) == 0; count++) {
        result = call->item.value.bytes ? guarded(append, call) : 0;
        if (result == 0 && count % BUILD_BATCH_ITEMS == 0)
            result = (result = guarded(commit, call)) ? result : guarded(begin_writing, call);
    }
    call->item = (struct item){0};
    return result ? result : read != -ENOENT ? read : guarded(append, call);
}

int index_build(int directory, uint64_t pool_bytes, item_source *next, void *state, const struct index_stamp *stamp,
                struct index **built)
{
    if ((unlinkat(directory, INDEX_FILE_NAME, 0) != 0 && errno != ENOENT) ||
        (unlinkat(directory, UNFINISHED_FILE_NAME, 0) != 0 && errno != ENOENT))
        return -errno;
    struct call call = {0};
    int result = open_file(directory, UNFINISHED_FILE_NAME, pool_bytes, 0, &call.index);
    result = result ? result : guarded(stop_reading, &call);
    result = result ? result : stamp_and_commit(&call, stamp, append_all(&call, next, state));
    result = result ? result : index_refresh(call.index);
    if (result == 0 && renameat(directory, UNFINISHED_FILE_NAME, directory, INDEX_FILE_NAME) != 0)
        result = -errno;
    if (result != 0) {
        index_close(call.index);
        (void)unlinkat(directory, UNFINISHED_FILE_NAME, 0); /* the next build would */
        return result;
    }
    *built = call.index;
    return 0;
}
