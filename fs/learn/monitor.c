/* Sampling the users' requests, and recording them. */
#include "fs/learn/hooks.h"
#include "fs/learn/learner.h"

#include "raid/drive/geometry.h"

#define RECORDER_PATIENCE_NS (10 * NS_PER_S)

enum { RECORDED_SAMPLES = 1 << 16, LATENCY_MEMORY_READS = 64 };

_Static_assert((int)MINED_CHUNK_BYTES == (int)CHUNK_BYTES, "the miners count in the filesystem's chunks");

static void ring_offer(struct sample_ring *ring, struct sample sample)
{
    if (ring->added - ring->taken < ring->capacity)
        *ring_at(ring, ring->added++) = sample;
    else
        ring->dropped++;
}

size_t ring_take(struct sample_ring *ring, struct sample *samples, size_t most)
{
    size_t count = MIN(most, ring->added - ring->taken);
    for (size_t i = 0; i < count; i++)
        samples[i] = *ring_at(ring, ring->taken++);
    return count;
}

void monitor_note(struct fs *fs, struct sample sample)
{
    struct learner *learner = fs->learner;
    if (!learner || (fs->options.no_monitor && !learner->recording.ticket))
        return;
    /* A write only goes to the cache, so its latency would say nothing of the drives. */
    if (!sample.write) {
        uint64_t latency_ns = monotonic_ns() - sample.time_ns;
        sample.latency_ns = (uint32_t)MIN(latency_ns, UINT32_MAX);
    }
    if (learner->recording.ticket)
        ring_offer(&learner->recording.ring, sample);
    if (fs->options.no_monitor)
        return;
    double *mean_ns = &learner->prefetcher.read_latency_ns;
    if (!sample.write && !sample.in_sequence)
        *mean_ns += (sample.latency_ns - *mean_ns) / LATENCY_MEMORY_READS;
    ring_offer(&learner->waiting, sample);
    if (learner->asleep)
        condition_wake_one(&learner->wake);
    learner->asleep = false;
}

static int by_time(const void *left, const void *right)
{
    const struct sample *a = left, *b = right;
    return COMPARE(a->time_ns, b->time_ns);
}

void samples_sort(struct sample *samples, size_t count)
{
    if (count > 1)
        qsort(samples, count, sizeof *samples, by_time);
}

int observe_sample(struct miner *miner, const struct sample *sample, unsigned longest)
{
    uint64_t end = DIVIDE_UP(sample->offset + sample->length, CHUNK_BYTES);
    int result = 0;
    for (uint64_t chunk = sample->offset / CHUNK_BYTES; result == 0 && chunk < end; chunk += longest) {
        struct mined_extent extent = {sample->ino, chunk, MIN(end - chunk, longest), sample->write};
        result = miner_observe(miner, &(struct access){extent, sample->time_ns, sample->latency_ns});
    }
    return result;
}

int observe_for_planning(struct miner *miner, const struct sample *sample)
{
    enum { PART_BYTES = MAX_EXTENT_CHUNKS * CHUNK_BYTES };
    uint64_t end = sample->offset + sample->length;
    if (!sample->in_sequence || end < PART_BYTES)
        return observe_sample(miner, sample, MAX_EXTENT_CHUNKS);
    struct sample part = *sample;
    part.offset = end / PART_BYTES * PART_BYTES - PART_BYTES;
    part.length = PART_BYTES;
    return sample->offset < part.offset + PART_BYTES ? observe_sample(miner, &part, MAX_EXTENT_CHUNKS) : 0;
}

void recording_expire(struct recording *recording)
{
    if (!recording->ticket || monotonic_ns() < recording->expires_ns)
        return;
    free(recording->ring.samples);
    *recording = (struct recording){0};
}

static int recording_begin(struct recording *recording, uint64_t *ticket, struct error *error)
{
    if (recording->ticket)
        return FAIL(error, EBUSY, "another recording is under way; end it first, or if it was killed, wait %u seconds",
                    (unsigned)(RECORDER_PATIENCE_NS / NS_PER_S));
    recording->ring = (struct sample_ring){.samples = mem_alloc(RECORDED_SAMPLES * sizeof(struct sample)),
                                           .capacity = RECORDED_SAMPLES};
    if (!recording->ring.samples)
        return FAIL(error, ENOMEM, "out of memory");
    *ticket = recording->ticket = random_id() >> 1;
    return 0;
}

static int recording_take(struct recording *recording, bool done, struct recorded *recorded, struct error *error)
{
    size_t count = recording->ring.added - recording->ring.taken;
    if (ARRAY_RESERVE(recorded, count) != 0)
        return FAIL(error, ENOMEM, "out of memory");
    recorded->count = ring_take(&recording->ring, recorded->items, count);
    recorded->dropped = recording->ring.dropped;
    recording->expires_ns = done ? 0 : monotonic_ns() + RECORDER_PATIENCE_NS;
    recording_expire(recording);
    return 0;
}

int fs_record(struct fs *fs, uint64_t *ticket, bool done, struct recorded *recorded, struct error *error)
{
    struct recording *recording = &fs->learner->recording;
    *recorded = (struct recorded){0};
    mutex_lock(&fs->lock);
    recording_expire(recording);
    int result = *ticket ? 0 : recording_begin(recording, ticket, error);
    if (result == 0 && *ticket != recording->ticket)
        result = FAIL(error, ETIMEDOUT, "the recorder was held up for too long, so the recording ended; start again");
    result = result ? result : recording_take(recording, done, recorded, error);
    mutex_unlock(&fs->lock);
    samples_sort(recorded->items, recorded->count);
    return result;
}

struct learning_status learning_status(const struct fs *fs)
{
    const struct learner *learner = fs->learner;
    if (!learner)
        return (struct learning_status){0};
    const struct migration *migration = &learner->migration;
    struct learning_status status = {.samples = learner->waiting.added,
                                     .dropped = learner->waiting.dropped,
                                     .prefetched = learner->prefetcher.governor.fetched,
                                     .prefetch_hits = learner->prefetcher.governor.fetched_hits};
    for (size_t i = 0; i < migration->moves.count; i++) {
        status.bytes_to_move += migration->moves.items[i].bytes;
        status.bytes_moved += i < migration->next ? migration->moves.items[i].bytes : 0;
    }
    return status;
}
