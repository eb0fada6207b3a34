/* Fetching the rest of a working set when a part of it is read. */
#include "fs/learn/hooks.h"
#include "fs/learn/learner.h"

#include "fs/meta/inode.h"
#include "fs/stripes/ahead.h"

enum { MINED_READS = 1 << 13, LONGEST_READ_CHUNKS = 4 };

/* Where reads are quicker than this, predicting them would take a good part of the time that it could save. */
static const double least_useful_latency_ns = 100e3, first_latency_ns = 200e3;

struct prefetcher new_prefetcher(void)
{
    struct prefetcher prefetcher = {.governor = NEW_PREFETCH_GOVERNOR, .read_latency_ns = first_latency_ns};
    prefetcher.governor.fetching = false; /* until predictions have come true, so random reads cost no I/O at all */
    return prefetcher;
}

static bool drives_are_slow(const struct prefetcher *prefetcher)
{
    return prefetcher->read_latency_ns >= least_useful_latency_ns;
}

bool prefetch_is_useful(struct fs *fs)
{
    mutex_lock(&fs->lock);
    bool useful = fs->options.prefetch_miner && drives_are_slow(&fs->learner->prefetcher);
    mutex_unlock(&fs->lock);
    return useful;
}

static bool is_scattered_read(const struct sample *sample)
{
    return !sample->write && !sample->in_sequence && sample->length <= LONGEST_READ_CHUNKS * CHUNK_BYTES;
}

void prefetch_forget(struct companions *companions)
{
    if (companions)
        companions_free(companions);
    free(companions);
}

int prefetch_adopt(struct fs *fs, const struct graph *learned)
{
    struct prefetcher *prefetcher = &fs->learner->prefetcher;
    struct companions *earlier = prefetcher->companions, *companions = mem_alloc(sizeof *companions);
    int result = companions ? companions_build(companions, learned, earlier ? &earlier->graph : NULL) : -ENOMEM;
    if (result == 0) {
        mutex_lock(&fs->lock);
        prefetcher->companions = companions;
        mutex_unlock(&fs->lock);
    }
    prefetch_forget(result == 0 ? earlier : companions);
    return result;
}

int prefetch_mine(struct fs *fs)
{
    struct knowledge *knowledge = &fs->learner->knowledge;
    const struct sample_ring *history = &knowledge->history;
    struct miner_options options = mount_miner_options(fs);
    options.history_limit = options.table_entries = MINED_READS;
    knowledge->unmined_reads = 0;
    struct miner *miner;
    int result = miner_create(fs->options.prefetch_miner, &options, &miner);
    for (uint64_t at = history->taken; result == 0 && at < history->added; at++)
        if (is_scattered_read(ring_at(history, at)))
            result = observe_sample(miner, ring_at(history, at), 1);
    result = result ? result : miner_learn(miner);
    result = result ? result : prefetch_adopt(fs, miner_graph(miner));
    miner_destroy(miner);
    return result;
}

static void consider(struct fs *fs, struct mined_extent chunk)
{
    struct inode inode;
    if (inode_get_file(fs, chunk.file, &inode) != 0 || chunk.chunk >= DIVIDE_UP(inode.size, CHUNK_BYTES))
        return;
    struct stripe_key where = stripe_at(&inode, chunk.chunk);
    unsigned index = (unsigned)(chunk.chunk - where.first_chunk);
    if (ahead_lacks(fs, where, index) && prefetch_admit(&fs->learner->prefetcher.governor, chunk))
        ahead_fetch(fs, where, index);
}

void prefetch_for(struct fs *fs, const struct sample *read)
{
    struct prefetcher *prefetcher = fs->learner ? &fs->learner->prefetcher : NULL;
    if (!prefetcher || !prefetcher->companions || !drives_are_slow(prefetcher))
        return;
    uint64_t first = read->offset / CHUNK_BYTES, end = DIVIDE_UP(read->offset + read->length, CHUNK_BYTES);
    struct mined_extent chunks = {read->ino, first, MIN(end - first, MAX_EXTENT_CHUNKS), 0}, found[COMPANIONS_AHEAD];
    prefetch_note_read(&prefetcher->governor, chunks);
    bool is_new = false;
    for (unsigned i = 0; is_scattered_read(read) && i < chunks.chunks; i++)
        is_new = pass_note(&prefetcher->pass, extent_chunk(chunks, i), read->time_ns);
    if (!is_new)
        return;
    struct mined_extent last = extent_chunk(chunks, chunks.chunks - 1);
    unsigned count = companions_of(prefetcher->companions, &prefetcher->pass, last, found);
    for (unsigned i = 0; i < count; i++)
        consider(fs, found[i]);
}
