#include "fs/stripes/ahead.h"

#include "fs/stripes/layout.h"
#include "fs/stripes/load.h"

enum {
    NEARBY_BLOCKS = 1024,     /* the kernel's own read-ahead arrives out of order by this much */
    LONG_READ_BLOCKS = 16,    /* a shorter read counts only if it follows exactly */
    START_AFTER_BLOCKS = 128, /* read in sequence */
    FIRST_STEP_BLOCKS = 256,
    SSD_STEP_BLOCKS = 1024,
    HDD_STEP_BLOCKS = 8192,
    NEARBY_INODES = 64,
    MAX_SMALL_FILES = 1024,
    SMALL_FILE_BLOCKS = 64,
    SCATTERED_JOB_STRIPES = 32,
};

struct cached {
    struct tree_node node;
    struct list by_age;
    struct stripe_key where;
    struct cached **loader; /* while it is on its way: the job's pointer to it, cleared if it is forgotten */
    uint64_t memory_bytes;
    unsigned pages_left;
    chunk_set chunks; /* that are on their way, or all here */
    bool being_read;
    struct page *pages[];
};

struct job {
    struct list link;
    size_t count, capacity;
    bool scattered; /* chunks of a working set, not a sequence */
    struct cached *stripes[];
};

static int compare_to_cached(const void *key, const struct tree_node *node)
{
    return compare_stripe_keys(key, &CONTAINER_OF(node, struct cached, node)->where);
}

static struct cached *find(const struct fs *fs, struct stripe_key where)
{
    struct tree_node *node = tree_find(&fs->cache->ahead.stripes, &where, compare_to_cached);
    return node ? CONTAINER_OF(node, struct cached, node) : NULL;
}

static void drop(struct fs *fs, struct cached *cached)
{
    if (cached->loader) {
        *cached->loader = NULL;
        condition_wake_all(&fs->cache->ahead.loaded);
    }
    fs->cache->ahead.memory_bytes -= cached->memory_bytes;
    pages_release(cached->pages, cached->where.width * CHUNK_BLOCKS);
    list_remove(&cached->by_age);
    tree_remove(&fs->cache->ahead.stripes, &cached->node);
    free(cached);
}

void ahead_forget(struct fs *fs, struct stripe_key where)
{
    struct cached *cached = find(fs, where);
    if (cached)
        drop(fs, cached);
}

static uint64_t budget_bytes(const struct fs *fs)
{
    return fs->options.cache_bytes * 3 / 8;
}

static bool make_space(struct fs *fs, uint64_t bytes)
{
    while (fs->cache->ahead.memory_bytes + bytes > budget_bytes(fs) && !list_is_empty(&fs->cache->ahead.oldest_first))
        drop(fs, CONTAINER_OF(fs->cache->ahead.oldest_first.next, struct cached, by_age));
    return fs->cache->ahead.memory_bytes + bytes <= budget_bytes(fs);
}

static bool has_dirty_blocks(const struct fs *fs, struct stripe_key where)
{
    return dirty_find(&fs->cache->active, where.ino, where.first_chunk) ||
           dirty_find(&fs->cache->frozen, where.ino, where.first_chunk);
}

/* False if the job can take no more. */
static bool add_stripe(struct fs *fs, struct job *job, struct stripe_key where, unsigned blocks)
{
    if (find(fs, where) || has_dirty_blocks(fs, where))
        return true;
    size_t own_bytes = sizeof(struct cached) + where.width * CHUNK_BLOCKS * sizeof(struct page *);
    uint64_t bytes = own_bytes + (uint64_t)blocks * BLOCK_BYTES;
    struct cached *cached = job->count < job->capacity && make_space(fs, bytes) ? mem_alloc(own_bytes) : NULL;
    if (!cached)
        return false;
    cached->where = where;
    cached->memory_bytes = bytes;
    cached->chunks = first_blocks(where.width);
    cached->loader = &job->stripes[job->count++];
    *cached->loader = cached;
    fs->cache->ahead.memory_bytes += bytes;
    tree_insert(&fs->cache->ahead.stripes, &where, &cached->node, compare_to_cached);
    return true;
}

static struct job *job_make(size_t capacity)
{
    struct job *job = mem_alloc(sizeof *job + capacity * sizeof(struct cached *));
    if (job)
        job->capacity = capacity;
    return job;
}

static void job_queue(struct fs *fs, struct job *job)
{
    if (job->count == 0) {
        free(job);
        return;
    }
    list_append(&fs->cache->ahead.jobs, &job->link);
    condition_wake_one(&fs->cache->ahead.work);
}

static struct read_stream *stream_near(struct read_ahead *ahead, uint64_t ino, uint64_t block, size_t blocks)
{
    struct read_stream *oldest = ahead->streams;
    for (struct read_stream *stream = ahead->streams; stream < ahead->streams + READ_STREAMS; stream++) {
        uint64_t distance = MAX(block, stream->next_block) - MIN(block, stream->next_block);
        uint64_t allowed = blocks < LONG_READ_BLOCKS ? 0 : MIN(MAX(stream->run_blocks, 2 * blocks), NEARBY_BLOCKS);
        if (stream->ino == ino && distance <= allowed)
            return stream;
        oldest = stream->last_use < oldest->last_use ? stream : oldest;
    }
    *oldest = (struct read_stream){.ino = ino, .next_block = block};
    return oldest;
}

/* Streams that are read at the same time share the budget. Each may have three steps in memory. */
static uint64_t longest_step(struct fs *fs)
{
    unsigned busy = 0;
    for (const struct read_stream *stream = fs->cache->ahead.streams; stream < fs->cache->ahead.streams + READ_STREAMS;
         stream++)
        busy +=
            stream->run_blocks >= START_AFTER_BLOCKS && stream->last_use + 16 * READ_STREAMS > fs->cache->ahead.uses;
    uint64_t share = budget_bytes(fs) / BLOCK_BYTES / MAX(busy, 1) * 5 / 16;
    return MIN(share, media_of(fs, NULL) == MEDIA_HDD ? HDD_STEP_BLOCKS : SSD_STEP_BLOCKS);
}

static void read_along(struct fs *fs, const struct inode *inode, struct read_stream *stream)
{
    uint64_t file_end = DIVIDE_UP(inode->size, BLOCK_BYTES);
    stream->ahead_block = MAX(stream->ahead_block, stream->next_block);
    uint64_t step = MIN(MAX(2 * stream->run_blocks, FIRST_STEP_BLOCKS), longest_step(fs));
    while (stream->ahead_block < MIN(stream->next_block + 2 * step, file_end)) {
        uint64_t end = MIN(stream->ahead_block + step, file_end);
        struct job *job =
            job_make((end - stream->ahead_block) / (MIN(inode->width, inode->old_width) * CHUNK_BLOCKS) + 2);
        bool room = job != NULL;
        while (room && stream->ahead_block < end) {
            struct stripe_key where = stripe_at(inode, DIVIDE_UP(stream->ahead_block, CHUNK_BLOCKS));
            /* The stripe that the reader is in the middle of is its own business. */
            room = stripe_first_block(where) < stream->ahead_block ||
                   add_stripe(fs, job, where, where.width * CHUNK_BLOCKS);
            stream->ahead_block = room ? stripe_end_block(where) : stream->ahead_block;
        }
        if (job)
            job_queue(fs, job);
        if (!room)
            return;
    }
}

/* Files that were made one after another have neighbouring numbers, and lie together on the drives. */
static void read_next_files(struct fs *fs, uint64_t count)
{
    struct read_ahead *ahead = &fs->cache->ahead;
    struct job *job = job_make(count);
    if (!job)
        return;
    struct item item;
    struct record record;
    for (uint64_t end = ahead->small_ahead_ino + count; ahead->small_ahead_ino < end;) {
        struct key key = key_of_pair(KEY_STRIPE, ahead->small_ahead_ino, 0);
        if (store_seek_from(&fs->store, LAYER_ACTIVE, &key, PREFIX_OF_KIND, &item) != 0 || key_id(item.key, 0) >= end) {
            ahead->small_ahead_ino = end;
            break;
        }
        ahead->small_ahead_ino = key_id(item.key, 0) + 1;
        if (key_id(item.key, 1) == 0 && record_decode(item.value, &record) == 0 &&
            stripe_data_blocks(&record.stripe) < SMALL_FILE_BLOCKS &&
            !add_stripe(fs, job, (struct stripe_key){key_id(item.key, 0), 0, record.stripe.width},
                        stripe_data_blocks(&record.stripe)))
            break;
    }
    job_queue(fs, job);
}

static bool observe_file_start(struct fs *fs, uint64_t ino)
{
    struct read_ahead *ahead = &fs->cache->ahead;
    if (ino == ahead->small_last_ino)
        return ahead->small_run > 0;
    bool follows = ino > ahead->small_last_ino && ino - ahead->small_last_ino <= NEARBY_INODES;
    ahead->small_run = follows ? ahead->small_run + 1 : 0;
    ahead->small_last_ino = ino;
    ahead->small_ahead_ino = follows ? MAX(ahead->small_ahead_ino, ino + 1) : ino + 1;
    uint64_t step = MIN(ahead->small_run * 8, MAX_SMALL_FILES);
    if (ahead->small_run >= 2 && ahead->small_ahead_ino <= ino + step)
        read_next_files(fs, step);
    return follows;
}

bool ahead_observe(struct fs *fs, const struct inode *inode, uint64_t first_block, size_t blocks)
{
    bool follows_a_file = first_block == 0 && observe_file_start(fs, inode->ino);
    if (inode->size <= SMALL_FILE_BLOCKS * BLOCK_BYTES)
        return follows_a_file;
    struct read_stream *stream = stream_near(&fs->cache->ahead, inode->ino, first_block, blocks);
    bool was_running = stream->run_blocks > 0;
    stream->last_use = ++fs->cache->ahead.uses;
    /* The same blocks again are no sequence, however often they are read. */
    if (first_block + blocks == stream->next_block)
        return false;
    stream->run_blocks += blocks;
    stream->next_block = MAX(stream->next_block, first_block + blocks);
    if (was_running && stream->run_blocks >= START_AFTER_BLOCKS)
        read_along(fs, inode, stream);
    return was_running;
}

bool ahead_lacks(struct fs *fs, struct stripe_key where, unsigned chunk)
{
    const struct cached *cached = find(fs, where);
    return cached ? !(cached->chunks >> chunk & 1) && !cached->being_read : !has_dirty_blocks(fs, where);
}

/* Chunks join the last job until a worker takes it, so the busier the drives are, the more they get at once. */
void ahead_fetch(struct fs *fs, struct stripe_key where, unsigned chunk)
{
    struct cached *cached = find(fs, where);
    chunk_set chunks = (chunk_set)(1U << chunk | (cached ? cached->chunks : 0));
    ahead_forget(fs, where);
    struct job *last =
        list_is_empty(&fs->cache->ahead.jobs) ? NULL : CONTAINER_OF(fs->cache->ahead.jobs.previous, struct job, link);
    struct job *job = last && last->scattered && last->count < last->capacity ? last : job_make(SCATTERED_JOB_STRIPES);
    if (!job)
        return;
    job->scattered = true;
    if (add_stripe(fs, job, where, count_bits(chunks) * CHUNK_BLOCKS) && (cached = find(fs, where)))
        cached->chunks = chunks;
    if (job != last)
        job_queue(fs, job);
}

int ahead_take(struct fs *fs, struct stripe_key where, unsigned first, unsigned count, struct page **pages)
{
    struct cached *cached = find(fs, where);
    if (!cached || cached->where.width != where.width)
        return 0;
    chunk_set touched = first_blocks(DIVIDE_UP(first + count, CHUNK_BLOCKS)) & ~first_blocks(first / CHUNK_BLOCKS);
    if (cached->loader)
        return cached->chunks & touched ? -ERETRY : 0;
    cached->chunks &= (chunk_set)~touched;
    for (unsigned i = 0; i < count; i++) {
        if (pages[i] || !cached->pages[first + i])
            continue;
        pages[i] = cached->pages[first + i];
        cached->pages[first + i] = NULL;
        cached->pages_left--;
    }
    if (cached->pages_left == 0)
        drop(fs, cached);
    return 0;
}

void ahead_wait(struct fs *fs)
{
    condition_wait(&fs->cache->ahead.loaded, &fs->lock, FOREVER);
}

static void keep_pages(struct fs *fs, struct cached *cached, struct load *load)
{
    cached->loader = NULL;
    cached->being_read = false;
    for (unsigned block = 0; load && load->read.stripe && block < cached->where.width * CHUNK_BLOCKS; block++) {
        cached->pages[block] = load->read.pages[block];
        cached->pages_left += cached->pages[block] != NULL;
        load->read.pages[block] = NULL;
    }
    list_append(&fs->cache->ahead.oldest_first, &cached->by_age);
    if (cached->pages_left == 0)
        drop(fs, cached);
}

static void finish_job(struct fs *fs, struct job *job, struct load *loads)
{
    for (size_t i = 0; i < job->count; i++)
        if (job->stripes[i])
            keep_pages(fs, job->stripes[i], loads ? &loads[i] : NULL);
    condition_wake_all(&fs->cache->ahead.loaded);
}

static void want_chunks(struct cached *cached, struct stripe_read *read, bool scattered)
{
    stripe_read_want_all(read);
    for (unsigned chunk = 0; chunk < read->stripe->width; chunk++)
        read->wanted[chunk] = cached->chunks >> chunk & 1 ? read->wanted[chunk] : 0;
    read->in_sequence = !scattered;
    cached->being_read = true;
}

bool ahead_work(struct fs *fs)
{
    if (list_is_empty(&fs->cache->ahead.jobs))
        return false;
    struct job *job = CONTAINER_OF(fs->cache->ahead.jobs.next, struct job, link);
    list_remove(&job->link);
    /* What fails here is read again by whoever wants it, who then gets the error. */
    struct patience patience = patience_set(PATIENCE_NONE);
    struct load *loads = mem_alloc(job->count * sizeof *loads);
    for (size_t i = 0; loads && i < job->count; i++)
        if (job->stripes[i] && load_prepare(fs, job->stripes[i]->where, &loads[i]) == 0)
            want_chunks(job->stripes[i], &loads[i].read, job->scattered);
    finish_job(fs, job, loads && loads_run(fs, loads, job->count) == 0 ? loads : NULL);
    *thread_patience() = patience;
    loads_free(loads, job->count);
    free(job);
    return true;
}

void ahead_destroy(struct fs *fs)
{
    while (fs->cache->ahead.stripes.root)
        drop(fs, CONTAINER_OF(fs->cache->ahead.stripes.root, struct cached, node));
    list_for_each (link, &fs->cache->ahead.jobs)
        free(CONTAINER_OF(link, struct job, link));
}
