/*
 * The input goes into the sample pool, with the right checksums, as a newer run, as its images or as its log. Loading
 * and replay must survive that, and if the pool can be loaded at all, a repair must leave it clean.
 */
#include "fs/check/check.h"
#include "fs/log/format.h"
#include "fs/mount/open.h"
#include "tests/fixture/sample.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/memory_drives.h"

enum { NO_DIRECTORY = -1, DATA_BLOCKS = 2 * CHUNK_BLOCKS };

static struct blob write_blob(struct pool *pool, struct span bytes)
{
    struct page *pages[CHUNK_BLOCKS] = {0};
    struct batch batch = {.pool = pool};
    struct blob blob;
    MUST(blob_write(&batch, bytes.bytes, bytes.length, &blob, pages) == 0 && batch_run(&batch) == 0);
    pages_release(pages, CHUNK_BLOCKS);
    batch_destroy(&batch);
    return blob;
}

static void plant_run(struct pool *pool, struct summary *summary, struct run_pointer *pointer, struct span page)
{
    uint8_t bytes[MAX_PAYLOAD_BYTES];
    struct writer out = writer_of(bytes, sizeof bytes);
    /* The last group of each drive is the only one that the sample leaves empty. */
    for_each_member (member, pool->root.members)
        for (uint64_t group = 0; group < pool->members[member].space.slots / GROUP_SLOTS; group++)
            MUST(space_claim_group(&pool->members[member].space, group, memset(bytes, 0xff, GROUP_BITMAP_BYTES)) == 0);
    for_each_member (member, pool->root.members)
        pool->members[member].space.cursors[STREAM_METADATA] =
            (struct cursor){true, pool->members[member].space.slots / GROUP_SLOTS, GROUP_BLOCKS / 2};
    struct blob blob = write_blob(pool, page);
    put_number(&out, 1, 0);
    blob_encode(&out, &blob);
    *pointer = (struct run_pointer){write_blob(pool, span_written(&out)), 2, 1, summary->generation};
    MUST(pool_commit(pool, bytes, summary_encode(summary, pool->root.members, bytes), summary->generation) == 0);
}

static void plant_log(struct pool *pool, struct summary *summary, struct span entries)
{
    static uint8_t bytes[(RECORD_HEAD_BLOCKS + DATA_BLOCKS) * BLOCK_BYTES];
    struct log_position *tail = &summary->log;
    struct record_header header = {.nonce = ++tail->nonce,
                                   .sequence = tail->sequence,
                                   .previous_sum = tail->previous_sum,
                                   .entry_bytes = (unsigned)entries.length,
                                   .data_blocks = DATA_BLOCKS,
                                   .ends_commit = true};
    memcpy(header.pool_uuid, pool->root.pool_uuid, UUID_BYTES);
    unsigned count = record_head_blocks(&header) + DATA_BLOCKS;
    struct writer out = writer_of(memset(bytes, 1, sizeof bytes), sizeof bytes);
    record_header_encode(&out, &header);
    put_bytes(&out, entries.bytes, entries.length);
    struct page *pages[MAX_RECORD_BLOCKS];
    MUST(pages_from_bytes(pages, bytes, count * BLOCK_BYTES) == 0);
    out = writer_of(pages[0], RECORD_SUM_BYTES);
    put_number(&out, RECORD_SUM_BYTES, record_sum(pages, count));
    struct batch batch = {.pool = pool};
    log_add_io(&batch, TRANSFER_WRITE, 0, tail->offsets[0], pages, count, NULL);
    MUST(batch_run(&batch) == 0);
    batch_destroy(&batch);
    pages_release(pages, count);
    MUST(pool_commit(pool, bytes, summary_encode(summary, pool->root.members, bytes), summary->generation) == 0);
}

static void plant(enum pool_part part, struct span input)
{
    static struct summary summary;
    struct pool *pool = image_pool_open_raw(&(struct image_pool){.directory = NO_DIRECTORY});
    MUST(summary_decode(pool->root.payload, pool->root.payload_bytes, &summary) == 0);
    if (part == PART_LOG_ENTRIES)
        plant_log(pool, &summary, input);
    else
        plant_run(pool, &summary, part == PART_RUN_PAGE ? &summary.runs[summary.run_count++] : &summary.images, input);
    pool_close(pool);
}

/* As a read-only mount does. */
static bool can_be_loaded(void)
{
    struct fs_options options = fs_default_options();
    struct error error;
    struct pool *pool;
    struct fs *fs;
    MUST(pool_open(NO_DIRECTORY, &(struct pool_options){0}, &pool, &error) == 0);
    if (fs_load(pool, &options, &fs, &error) != 0)
        return false;
    if (fs_load_space(fs, &error) == 0)
        (void)fs_recover(fs, &error);
    MUST(fs_close(fs) == 0);
    return true;
}

static void show_if_left(void *state, const struct finding *finding)
{
    (void)state;
    if (finding->kind == FINDING_LEFT)
        fprintf(stderr, "left: %s: %s\n", finding->path ? finding->path : "", finding->text);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    static bool has_sample;
    if (!has_sample) {
        struct image_pool images = image_pool_make();
        fill_sample(&images, -1);
        image_pool_remove(&images);
        memory_drives_save();
        has_sample = true;
    }
    if (size < 2 || size > RECORD_HEAD_BLOCKS * BLOCK_BYTES - RECORD_HEADER_BYTES)
        return 0;
    memory_drives_restore();
    plant(bytes[0] % POOL_PARTS, (struct span){bytes + 1, size - 1});
    struct error error = {""};
    struct check_options options = {.repair = true, .index_directory = -1};
    int outcome = can_be_loaded() ? fs_check(NO_DIRECTORY, &options, show_if_left, &error) : CHECK_CLEAN;
    if (outcome != CHECK_CLEAN && outcome != CHECK_REPAIRED)
        give_up(__FILE__, __LINE__, outcome < 0 ? error.text : "the repair left faults");
    MUST(pages_in_use() == 0);
    return 0;
}
