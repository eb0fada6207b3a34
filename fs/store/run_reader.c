/* Reading several runs as one sorted sequence. */
#include "fs/store/run.h"

enum { READ_AHEAD_BLOBS = 8 };

struct source {
    const struct run *run;
    uint8_t *bytes;
    size_t first_page, page_count, next_page; /* the pages in `bytes`, and the next one to parse */
    struct reader in;
    struct item item;
    struct key last_key;
    bool ended, taken;
};

struct run_reader {
    struct pool *pool;
    size_t count;
    struct source sources[];
};

struct run_reader *run_reader_start(struct pool *pool, struct run *const *runs, size_t count)
{
    struct run_reader *reader = mem_alloc(sizeof *reader + count * sizeof(struct source));
    if (!reader)
        return NULL;
    reader->pool = pool;
    for (; reader->count < count; reader->count++) {
        const struct run *run = runs[reader->count];
        uint8_t *bytes = mem_resize(NULL, MIN(run->pages.count, READ_AHEAD_BLOBS) * MAX_BLOB_BYTES);
        if (!bytes) {
            run_reader_free(reader);
            return NULL;
        }
        reader->sources[reader->count] = (struct source){.run = run, .bytes = bytes, .taken = true};
    }
    return reader;
}

void run_reader_free(struct run_reader *reader)
{
    for (size_t i = 0; reader && i < reader->count; i++)
        free(reader->sources[i].bytes);
    free(reader);
}

static int turn_page(struct pool *pool, struct source *source)
{
    const struct blob *pages = source->run->pages.items;
    if (source->next_page == source->first_page + source->page_count) {
        source->first_page = source->next_page;
        source->page_count = MIN(source->run->pages.count - source->next_page, READ_AHEAD_BLOBS);
        int result = blobs_read(pool, pages + source->first_page, source->page_count, source->bytes);
        if (result != 0)
            return result;
    }
    source->in = reader_of(source->bytes + (source->next_page - source->first_page) * MAX_BLOB_BYTES,
                           pages[source->next_page].bytes);
    source->next_page++;
    return 0;
}

static int advance(struct pool *pool, struct source *source)
{
    source->taken = false;
    if (reader_left(&source->in) == 0) {
        source->ended = source->next_page == source->run->pages.count;
        int result = source->ended ? 0 : turn_page(pool, source);
        if (source->ended || result != 0)
            return result;
    }
    source->item = item_decode(&source->in);
    if (source->in.bad || compare_spans(source->item.key, span_of(&source->last_key)) <= 0)
        return -EUCLEAN;
    key_set(&source->last_key, source->item.key);
    return 0;
}

int run_reader_next(struct run_reader *reader, struct item *item)
{
    struct source *least = NULL, *end = reader->sources + reader->count;
    for (struct source *source = reader->sources; source < end; source++) {
        int result = source->taken ? advance(reader->pool, source) : 0;
        if (result != 0)
            return result;
        if (!source->ended && (!least || compare_spans(source->item.key, least->item.key) <= 0))
            least = source;
    }
    if (!least)
        return -ENOENT;
    for (struct source *source = reader->sources; source < end; source++)
        source->taken = !source->ended && compare_spans(source->item.key, least->item.key) == 0;
    *item = least->item;
    return 0;
}
