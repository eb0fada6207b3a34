/* Loading and writing runs. Directories list the pages, and each points back to the one before it. */
#include "fs/store/run.h"

enum { WRITE_BEHIND_BLOBS = 64, DIRECTORY_PAGES = (MAX_BLOB_BYTES - 1) / BLOB_POINTER_BYTES - 1 };

struct run_writer {
    struct run *run;
    struct batch batch;
    struct writer out;
    int failure;
    size_t unwritten_blobs;
    struct page *pages[WRITE_BEHIND_BLOBS][CHUNK_BLOCKS];
    uint8_t bytes[MAX_BLOB_BYTES];
};

size_t run_blob_count(const struct run *run)
{
    return run->pages.count + run->directories.count;
}

const struct blob *run_blob(const struct run *run, size_t position)
{
    return position < run->pages.count ? &run->pages.items[position]
                                       : &run->directories.items[position - run->pages.count];
}

member_set run_members(const struct run *run)
{
    member_set members = 0;
    for (size_t i = 0; i < run_blob_count(run); i++)
        members |= blob_members(run_blob(run, i));
    return members;
}

int run_claim(struct pool *pool, const struct run *run)
{
    int result = 0;
    for (size_t i = 0; result == 0 && i < run_blob_count(run); i++)
        result = blob_claim(pool, run_blob(run, i));
    return result;
}

void run_free(struct pool *pool, struct run *run)
{
    if (!run)
        return;
    for (size_t i = 0; pool && i < run_blob_count(run); i++)
        blob_release(pool, run_blob(run, i));
    ARRAY_FREE(&run->pages);
    ARRAY_FREE(&run->directories);
    free(run);
}

int run_decode_directory(const uint8_t *bytes, size_t length, struct run *run, struct blob *previous)
{
    struct reader in = reader_of(bytes, length);
    *previous = (struct blob){0};
    if (get_number(&in, 1))
        blob_decode(&in, previous);
    size_t count = reader_left(&in) / BLOB_POINTER_BYTES;
    if (ARRAY_RESERVE(&run->pages, count) != 0)
        return -ENOMEM;
    for (size_t i = count; i-- > 0;)
        blob_decode(&in, &run->pages.items[run->pages.count + i]);
    if (in.bad || reader_left(&in) || count == 0)
        return -EUCLEAN;
    run->pages.count += count;
    return 0;
}

static void reverse_pages(struct run *run)
{
    for (size_t low = 0, high = run->pages.count; low + 1 < high; low++, high--) {
        struct blob page = run->pages.items[low];
        run->pages.items[low] = run->pages.items[high - 1];
        run->pages.items[high - 1] = page;
    }
}

int run_load(struct pool *pool, const struct run_pointer *pointer, struct run **loaded)
{
    struct run *run = mem_alloc(sizeof *run);
    uint8_t *bytes = mem_resize(NULL, MAX_BLOB_BYTES);
    int result = run && bytes ? 0 : -ENOMEM;
    for (struct blob next = pointer->last_directory; result == 0 && next.bytes;) {
        result = run_blob_count(run) < pointer->blob_count ? ARRAY_APPEND(&run->directories, next) : -EUCLEAN;
        result = result ? result : blobs_read(pool, &next, 1, bytes);
        result = result ? result : run_decode_directory(bytes, next.bytes, run, &next);
    }
    free(bytes);
    if (result == 0 && run_blob_count(run) != pointer->blob_count)
        result = -EUCLEAN;
    if (result != 0) {
        run_free(NULL, run);
        return result;
    }
    reverse_pages(run);
    run->pointer = *pointer;
    *loaded = run;
    return 0;
}

struct run_writer *run_writer_start(struct pool *pool)
{
    struct run_writer *writer = mem_alloc(sizeof *writer);
    if (!writer || !(writer->run = mem_alloc(sizeof *writer->run))) {
        free(writer);
        return NULL;
    }
    writer->batch.pool = pool;
    writer->out = writer_of(writer->bytes, sizeof writer->bytes);
    return writer;
}

static void write_behind(struct run_writer *writer)
{
    writer->failure = writer->failure ? writer->failure : batch_run(&writer->batch);
    for (; writer->unwritten_blobs > 0; writer->unwritten_blobs--)
        pages_release(writer->pages[writer->unwritten_blobs - 1], CHUNK_BLOCKS);
}

static void end_blob(struct run_writer *writer, bool is_directory)
{
    struct run *run = writer->run;
    size_t length = writer_length(&writer->out);
    writer->out.at = writer->out.start;
    if (!writer->failure)
        writer->failure = is_directory ? ARRAY_RESERVE(&run->directories, 1) : ARRAY_RESERVE(&run->pages, 1);
    if (writer->failure || length == 0)
        return;
    struct blob *blob =
        is_directory ? &run->directories.items[run->directories.count] : &run->pages.items[run->pages.count];
    writer->failure = blob_write(&writer->batch, writer->bytes, length, blob, writer->pages[writer->unwritten_blobs++]);
    *(is_directory ? &run->directories.count : &run->pages.count) += !writer->failure;
    if (writer->unwritten_blobs == WRITE_BEHIND_BLOBS)
        write_behind(writer);
}

int run_writer_add(struct run_writer *writer, struct item item)
{
    if (writer_left(&writer->out) < item_bytes(item))
        end_blob(writer, false);
    item_encode(&writer->out, item);
    writer->run->pointer.item_count++;
    return writer->failure;
}

static void write_directories(struct run_writer *writer)
{
    struct run *run = writer->run;
    for (size_t first = 0; !writer->failure && first < run->pages.count; first += DIRECTORY_PAGES) {
        put_number(&writer->out, 1, first > 0);
        if (first > 0)
            blob_encode(&writer->out, &run->directories.items[run->directories.count - 1]);
        for (size_t i = first; i < MIN(first + DIRECTORY_PAGES, run->pages.count); i++)
            blob_encode(&writer->out, &run->pages.items[i]);
        end_blob(writer, true);
    }
}

int run_writer_finish(struct run_writer *writer, struct run **finished)
{
    struct run *run = writer->run;
    end_blob(writer, false);
    write_directories(writer);
    write_behind(writer);
    int result = writer->failure;
    *finished = NULL;
    if (result == 0 && run->pages.count > 0) {
        run->pointer.last_directory = run->directories.items[run->directories.count - 1];
        run->pointer.blob_count = run_blob_count(run);
        *finished = run;
        writer->run = NULL;
    }
    run_writer_cancel(writer);
    return result;
}

void run_writer_cancel(struct run_writer *writer)
{
    if (!writer)
        return;
    writer->failure = -ECANCELED;
    write_behind(writer);
    run_free(writer->batch.pool, writer->run);
    batch_destroy(&writer->batch);
    free(writer);
}
