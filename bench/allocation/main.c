/*
 * Measures the time and memory of one drive's allocator, at two sizes and three degrees of fullness. No data is kept.
 *
 * Ageing terabytes piece by piece would take hours. A sample drive is aged instead, and the measured drives are loaded
 * with copies of its map, as a mount would load them.
 */
#include "policy/util/random.h"
#include "raid/pool/space.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum {
    SAMPLE_GROUPS = 1200,
    SAMPLE_SLOTS = SAMPLE_GROUPS * GROUP_SLOTS,
    SAMPLE_BLOCKS = SAMPLE_GROUPS * GROUP_BLOCKS,
    SMALL_DRIVE_SAMPLES = 100, /* 2 TB */
    LARGE_DRIVE_SAMPLES = 10 * SMALL_DRIVE_SAMPLES,
    TURNOVERS = 3, /* how often ageing replaces all that the sample holds */
    LONGEST_FREED_RUN = 512,
    BATCH_REQUESTS = 2000,
    MOST_BATCHES = 200,
    ENOUGH_MS = 500,
    BAD_USAGE = 2,
};

static const struct workload {
    const char *name;
    unsigned percent_short, longest_short_blocks;
} workloads[] = {{"whole chunks", 0, 0}, {"one in ten short", 10, 15}, {"4 to 60 KiB", 100, 15}, {"4 KiB", 100, 1}};

struct scene {
    const struct workload *workload;
    unsigned percent_full; /* of the slots, as df counts */
    bool frees_runs;
};

struct request {
    enum stream stream;
    unsigned blocks;
};

struct timed_drive {
    struct space space;
    unsigned samples;
    uint64_t take_ns, release_ns, takes, releases;
};

static struct random generator = {1};
static struct space sample;
static struct piece {
    uint32_t block, blocks;
} held[SAMPLE_BLOCKS]; /* what the sample holds, in about the order that it was taken */
static uint32_t held_count;
static struct {
    uint64_t blocks, runs, next_block[STREAMS];
} placed; /* how contiguous the sample's streams are */

static void require(bool condition, const char *what)
{
    if (condition)
        return;
    (void)fprintf(stderr, "bench-allocation: cannot %s\n", what);
    exit(EXIT_FAILURE);
}

static uint64_t processor_ns(void)
{
    struct timespec now;
    require(clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now) == 0, "read the clock");
    return (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec;
}

/* Counts the holes in the heap as well, since they take memory too. */
static size_t heap_bytes(void)
{
    struct mallinfo2 heap = mallinfo2();
    return heap.arena - heap.keepcost + heap.hblkhd;
}

static double mib_per_tib(size_t bytes, uint64_t slots)
{
    return (double)bytes / ((double)slots * CHUNK_BYTES) * (1 << 20);
}

/* A third of the whole chunks are parity, as in a stripe of 4+2. */
static struct request next_request(const struct workload *workload)
{
    if (random_below(&generator, 100) < workload->percent_short)
        return (struct request){STREAM_SMALL, 1 + random_below(&generator, workload->longest_short_blocks)};
    return (struct request){random_below(&generator, 3) ? STREAM_DATA : STREAM_SPARE, CHUNK_BLOCKS};
}

static uint64_t take(struct space *space, struct request request)
{
    int64_t block = space_take(space, request.stream, request.blocks, false);
    require(block >= 0, "allocate");
    return (uint64_t)block;
}

static void open_space(struct space *space, uint64_t slots)
{
    require(space_resize(space, slots) == 0, "make a space");
    space->backed_slots = slots;
}

static void fill_sample(struct scene scene)
{
    while (sample.used_slots < (uint64_t)SAMPLE_SLOTS * scene.percent_full / 100) {
        struct request request = next_request(scene.workload);
        uint64_t block = take(&sample, request);
        held[held_count++] = (struct piece){(uint32_t)block, request.blocks};
        placed.blocks += request.blocks;
        placed.runs += block != placed.next_block[request.stream];
        placed.next_block[request.stream] = block + request.blocks;
    }
}

static uint32_t free_some_of_sample(struct scene scene)
{
    uint32_t count = scene.frees_runs ? 1 + random_below(&generator, LONGEST_FREED_RUN) : 1;
    uint32_t first = random_below(&generator, held_count - count);
    for (uint32_t i = first + count; i-- > first;) {
        space_release(&sample, held[i].block, held[i].blocks);
        held[i] = held[--held_count];
    }
    return count;
}

static void age_sample(struct scene scene)
{
    open_space(&sample, SAMPLE_SLOTS);
    fill_sample(scene);
    placed.blocks = placed.runs = 0;
    for (uint64_t freed = 0, enough = (uint64_t)held_count * TURNOVERS; freed < enough; fill_sample(scene))
        freed += free_some_of_sample(scene);
}

static void load_drive(struct timed_drive *drive)
{
    open_space(&drive->space, (uint64_t)drive->samples * SAMPLE_SLOTS);
    for (uint64_t group = 0; held_count > 0 && group < (uint64_t)drive->samples * SAMPLE_GROUPS; group++) {
        uint8_t bitmap[GROUP_BITMAP_BYTES];
        space_get_group(&sample, group % SAMPLE_GROUPS, bitmap);
        require(space_claim_group(&drive->space, group, bitmap) == 0, "load a group");
    }
}

static void time_takes(struct timed_drive *drive, const struct workload *workload)
{
    struct request requests[BATCH_REQUESTS];
    for (unsigned i = 0; i < BATCH_REQUESTS; i++)
        requests[i] = next_request(workload);
    uint64_t start_ns = processor_ns();
    for (unsigned i = 0; i < BATCH_REQUESTS; i++)
        (void)take(&drive->space, requests[i]);
    drive->take_ns += processor_ns() - start_ns;
    drive->takes += BATCH_REQUESTS;
}

/* Frees pieces all over the drive, so that it stays about as full. */
static void time_releases(struct timed_drive *drive)
{
    struct extent extents[BATCH_REQUESTS];
    for (unsigned i = 0; i < BATCH_REQUESTS; i++) {
        struct piece piece = held[random_below(&generator, held_count)];
        uint64_t copy = random_below(&generator, drive->samples);
        extents[i] = (struct extent){copy * SAMPLE_BLOCKS + piece.block, piece.blocks};
    }
    uint64_t start_ns = processor_ns();
    for (unsigned i = 0; i < BATCH_REQUESTS; i++)
        space_release(&drive->space, extents[i].start, extents[i].blocks);
    drive->release_ns += processor_ns() - start_ns;
    drive->releases += BATCH_REQUESTS;
}

static void time_batch(struct timed_drive *drive, const struct workload *workload)
{
    time_takes(drive, workload);
    if (held_count > 0)
        time_releases(drive);
}

static double mean(uint64_t total, uint64_t count)
{
    return (double)total / (double)MAX(count, 1);
}

/* The drives take turns, so that whatever else the machine does weighs on them alike. */
static void time_drives(struct timed_drive *small, struct timed_drive *large, struct timed_drive *empty,
                        const struct workload *workload)
{
    open_space(&empty->space, large->space.slots);
    for (unsigned batch = 0; batch < MOST_BATCHES && large->take_ns < ENOUGH_MS * NS_PER_MS; batch++) {
        time_batch(small, workload);
        time_batch(large, workload);
        time_takes(empty, workload);
    }
}

static void print_scene(struct scene scene)
{
    struct timed_drive small = {.samples = SMALL_DRIVE_SAMPLES}, large = {.samples = LARGE_DRIVE_SAMPLES}, empty = {0};
    size_t before_bytes = heap_bytes();
    age_sample(scene);
    size_t aged_bytes = heap_bytes() - before_bytes;
    load_drive(&small);
    before_bytes = heap_bytes();
    load_drive(&large);
    size_t loaded_bytes = heap_bytes() - before_bytes;
    time_drives(&small, &large, &empty, scene.workload);

    double small_ns = mean(small.take_ns, small.takes), large_ns = mean(large.take_ns, large.takes);
    const char *frees = scene.frees_runs ? ", runs" : ", scattered";
    printf("| %s | %u%%%s | %.0f | %.0f | %.2f | %.2f | %.0f | %.1f | %.1f | %.0f |\n", scene.workload->name,
           scene.percent_full, scene.percent_full ? frees : "", small_ns, large_ns, large_ns / small_ns,
           large_ns / mean(empty.take_ns, empty.takes), mean(large.release_ns, large.releases),
           mib_per_tib(loaded_bytes, large.space.slots), mib_per_tib(aged_bytes, SAMPLE_SLOTS),
           mean(placed.blocks * BLOCK_BYTES >> 10, placed.runs));
}

/* Each scene has a process of its own, so that it starts with an unused heap. */
static void run_scene(struct scene scene)
{
    require(fflush(stdout) == 0, "print");
    pid_t child = fork();
    require(child >= 0, "start a process");
    if (child == 0) {
        print_scene(scene);
        exit(fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    int status;
    require(waitpid(child, &status, 0) == child && status == 0, "finish a measurement");
}

int main(int count, char **arguments)
{
    if (count > 1) {
        (void)fprintf(stderr, "usage: %s\n", arguments[0]);
        return BAD_USAGE;
    }
    printf("| requests | full, frees | 2 TB, ns | 20 TB, ns | over 2 TB | over empty | a free, ns "
           "| MiB/TiB, mounted | MiB/TiB, aged | run, KiB |\n"
           "| --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |\n");
    for (const struct workload *workload = workloads; workload < workloads + COUNT_OF(workloads); workload++) {
        const struct scene scenes[] = {
            {workload, 0, false},  {workload, 80, false}, {workload, 80, true},
            {workload, 95, false}, {workload, 95, true},
        };
        for (size_t i = 0; i < COUNT_OF(scenes); i++)
            run_scene(scenes[i]);
    }
    return 0;
}
