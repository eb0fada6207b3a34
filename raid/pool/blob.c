#include "raid/pool/blob.h"

#include "raid/pool/outage.h"
#include "raid/pool/room.h"
#include "raid/pool/spread.h"

struct copy_read {
    struct page *pages[CHUNK_BLOCKS];
    int result;
};

static unsigned blocks_of(const struct blob *blob)
{
    return DIVIDE_UP(blob->bytes, BLOCK_BYTES);
}

member_set blob_members(const struct blob *blob)
{
    member_set members = 0;
    for (unsigned copy = 0; copy < MAX_COPIES; copy++)
        members |= MEMBER_BIT(place_member(blob->copies[copy]));
    return members;
}

void blob_encode(struct writer *out, const struct blob *blob)
{
    for (unsigned copy = 0; copy < MAX_COPIES; copy++)
        put_number(out, PLACE_BYTES, blob->copies[copy]);
    put_number(out, 4, blob->bytes);
    put_number(out, 8, blob->sum);
}

void blob_decode(struct reader *in, struct blob *blob)
{
    for (unsigned copy = 0; copy < MAX_COPIES; copy++) {
        blob->copies[copy] = get_number(in, PLACE_BYTES);
        in->bad |= !place_is_valid(blob->copies[copy]);
    }
    blob->bytes = (unsigned)get_number(in, 4);
    blob->sum = get_number(in, 8);
    in->bad |= blob->bytes == 0 || blob->bytes > MAX_BLOB_BYTES;
}

int blob_claim(struct pool *pool, const struct blob *blob)
{
    int result = 0;
    for (unsigned copy = 0; result == 0 && copy < MAX_COPIES; copy++)
        result = pool_claim(pool, (struct extent){blob->copies[copy], blocks_of(blob)});
    return result;
}

void blob_release(struct pool *pool, const struct blob *blob)
{
    for (unsigned copy = 0; copy < MAX_COPIES && blob->copies[copy]; copy++)
        pool_release(pool, &(struct extent){blob->copies[copy], blocks_of(blob)}, 1);
}

static int place_blob(struct pool *pool, struct blob *blob)
{
    member_set taken = 0;
    int result = 0;
    mutex_lock(&pool->lock);
    for (unsigned copy = 0; result == 0 && copy < MAX_COPIES; copy++) {
        int member = choose_member_locked(pool, 0, spread_excludes(pool, taken), true);
        result = member < 0 ? -ENOSPC
                            : take_blocks_locked(pool, (unsigned)member, STREAM_METADATA, blocks_of(blob),
                                                 &blob->copies[copy]);
        taken |= result ? 0 : MEMBER_BIT(member);
    }
    mutex_unlock(&pool->lock);
    return result;
}

int blob_write(struct batch *batch, const void *bytes, size_t length, struct blob *blob,
               struct page *pages[CHUNK_BLOCKS])
{
    assert(length > 0 && length <= MAX_BLOB_BYTES);
    *blob = (struct blob){.bytes = (unsigned)length, .sum = sum64(0, bytes, length)};
    int result = pages_from_bytes(pages, bytes, length);
    result = result ? result : place_blob(batch->pool, blob);
    for (unsigned copy = 0; result == 0 && copy < MAX_COPIES; copy++)
        batch_write(batch, blob->copies[copy], pages, blocks_of(blob));
    if (result != 0)
        blob_release(batch->pool, blob);
    return result;
}

static void start_read(struct batch *batch, const struct blob *blob, unsigned copy, struct copy_read *read)
{
    if (pages_alloc(read->pages, blocks_of(blob)) != 0)
        batch->out_of_memory = true;
    else
        batch_read(batch, blob->copies[copy], read->pages, blocks_of(blob), &read->result);
}

static bool is_intact(const struct blob *blob, const struct copy_read *read)
{
    uint64_t sum = 0;
    for (unsigned done = 0; read->result == 0 && done < blob->bytes; done += BLOCK_BYTES)
        sum = sum64(sum, read->pages[done / BLOCK_BYTES], MIN(blob->bytes - done, BLOCK_BYTES));
    return read->result == 0 && sum == blob->sum;
}

static int mend_copies(struct batch *batch, const struct blob *blob, struct copy_read reads[MAX_COPIES],
                       struct copy_read *good, bool repair, uint64_t *damaged_bytes)
{
    struct health health = pool_health(batch->pool);
    for (unsigned copy = 0; copy < MAX_COPIES; copy++) {
        unsigned member = place_member(blob->copies[copy]);
        if (is_intact(blob, &reads[copy]))
            continue;
        if (health.whole & MEMBER_BIT(member) && reads[copy].result != -ESILENT) {
            if (reads[copy].result != -ESHUNNED)
                pool_count_error(batch->pool, member, reads[copy].result ? ERROR_READ : ERROR_CHECKSUM);
            *damaged_bytes += good ? (uint64_t)blocks_of(blob) * BLOCK_BYTES : 0;
        }
        if (good && repair)
            batch_write(batch, blob->copies[copy], good->pages, blocks_of(blob));
    }
    return good ? batch_run(batch) : -EIO;
}

/* Finds a good copy, or leaves `*good` NULL once it is certain that there is none. */
static int read_until_certain(struct batch *batch, const struct blob *blob, struct copy_read reads[MAX_COPIES],
                              struct copy_read **good)
{
    struct inquiry inquiry = inquiry_begin(batch->pool);
    for (int result = 1; result != 0; batch->insistent = true) {
        for (unsigned copy = 0; copy < MAX_COPIES; copy++) {
            pages_release(reads[copy].pages, CHUNK_BLOCKS);
            start_read(batch, blob, copy, &reads[copy]);
        }
        if ((result = batch_run(batch)) != 0)
            return result;
        for (unsigned copy = 0; copy < MAX_COPIES; copy++) {
            inquiry_note(&inquiry, place_member(blob->copies[copy]), reads[copy].result);
            *good = is_intact(blob, &reads[copy]) ? &reads[copy] : *good;
        }
        if ((result = *good ? 0 : inquiry_pursue(batch->pool, &inquiry)) < 0)
            return result;
    }
    return 0;
}

static int read_all_copies(struct pool *pool, const struct blob *blob, bool repair, uint8_t *bytes,
                           uint64_t *damaged_bytes)
{
    struct batch batch = {.pool = pool};
    struct copy_read reads[MAX_COPIES] = {0}, *good = NULL;
    int result = read_until_certain(&batch, blob, reads, &good);
    if (good && bytes)
        pages_to_bytes(good->pages, bytes, blob->bytes);
    result = result ? result : mend_copies(&batch, blob, reads, good, repair, damaged_bytes);
    for (unsigned copy = 0; copy < MAX_COPIES; copy++)
        pages_release(reads[copy].pages, CHUNK_BLOCKS);
    batch_destroy(&batch);
    return result;
}

int blob_check(struct pool *pool, const struct blob *blob, bool repair, uint64_t *damaged_bytes)
{
    return read_all_copies(pool, blob, repair, NULL, damaged_bytes);
}

/* A bad sector fails all of a merged transfer, and a loss needs an inquiry, so either has the blob read again alone. */
static int settle(struct batch *batch, const struct blob *blob, struct copy_read reads[MAX_COPIES],
                  uint64_t *damaged_bytes)
{
    struct copy_read *good = NULL;
    bool has_failed = false;
    for (unsigned copy = 0; copy < MAX_COPIES; copy++) {
        has_failed |= reads[copy].result != 0 && reads[copy].result != -ESILENT;
        good = is_intact(blob, &reads[copy]) ? &reads[copy] : good;
    }
    return good && !has_failed ? mend_copies(batch, blob, reads, good, true, damaged_bytes)
                               : blob_check(batch->pool, blob, true, damaged_bytes);
}

int blobs_mend(struct pool *pool, const struct blob *blobs, size_t count, uint64_t *damaged_bytes, uint64_t *lost_bytes)
{
    struct copy_read *reads = mem_alloc(count * MAX_COPIES * sizeof *reads);
    if (!reads)
        return -ENOMEM;
    struct batch batch = {.pool = pool};
    for (size_t i = 0; i < count * MAX_COPIES; i++)
        start_read(&batch, &blobs[i / MAX_COPIES], (unsigned)(i % MAX_COPIES), &reads[i]);
    int result = batch_run(&batch);
    for (size_t i = 0; result == 0 && i < count; i++) {
        result = settle(&batch, &blobs[i], reads + i * MAX_COPIES, damaged_bytes);
        *lost_bytes += result == -EIO ? blobs[i].bytes : 0;
        result = result == -EIO ? 0 : result;
    }
    for (size_t i = 0; i < count * MAX_COPIES; i++)
        pages_release(reads[i].pages, CHUNK_BLOCKS);
    batch_destroy(&batch);
    free(reads);
    return result;
}

static unsigned best_copy(const struct blob *blob, const struct health *health)
{
    member_set fit = blob_members(blob) & health->whole & ~health->away;
    fit = fit & ~health->slow ? fit & ~health->slow : fit;
    for (unsigned copy = 0; copy < MAX_COPIES; copy++)
        if (fit & MEMBER_BIT(place_member(blob->copies[copy])))
            return copy;
    return 0;
}

int blobs_read(struct pool *pool, const struct blob *blobs, size_t count, uint8_t *bytes)
{
    struct copy_read *reads = mem_alloc(count * sizeof *reads);
    if (!reads)
        return -ENOMEM;
    struct batch batch = {.pool = pool};
    struct health health = pool_health(pool);
    for (size_t i = 0; i < count; i++)
        start_read(&batch, &blobs[i], best_copy(&blobs[i], &health), &reads[i]);
    int result = batch_run(&batch);
    for (size_t i = 0; i < count; i++) {
        uint64_t damaged_bytes = 0;
        if (result == 0 && is_intact(&blobs[i], &reads[i]))
            pages_to_bytes(reads[i].pages, bytes + i * MAX_BLOB_BYTES, blobs[i].bytes);
        else if (result == 0)
            result = read_all_copies(pool, &blobs[i], pool->active && !pool_health(pool).suspended,
                                     bytes + i * MAX_BLOB_BYTES, &damaged_bytes);
        pages_release(reads[i].pages, CHUNK_BLOCKS);
    }
    batch_destroy(&batch);
    free(reads);
    return result;
}
