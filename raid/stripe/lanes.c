#include "raid/stripe/lanes.h"

/* A rebuild reads, computes and writes. An inspection rarely writes. */
enum { REBUILD_LANES = 3, INSPECT_LANES = 2 };

struct lanes {
    struct pool *pool;
    struct stripe_mend *mends;
    size_t count;
    struct lane_work work;
    unsigned patience;
    struct mutex lock;
    size_t next;
    int result;
};

/*
 * The drives fill in step, but each is some way ahead of another, so sorting single stripes would shuffle neighbours.
 * Stripes that lie end to end are kept together as a run, and the runs are sorted by where they start.
 */
static void find_runs(struct stripe_mend *mends, size_t count)
{
    place ends[MAX_MEMBERS] = {0}; /* of the last first copy of a chunk */
    uint64_t run_start = 0;
    for (size_t i = 0; i < count; i++) {
        const struct stripe *stripe = &mends[i].stripe;
        bool follows = false;
        place any = 0;
        for (const struct chunk *chunk = stripe->chunks; chunk < stripe->chunks + stripe->width; chunk++) {
            if (chunk->blocks == 0)
                continue;
            any = chunk->copies[0];
            follows |= ends[place_member(any)] == any;
            ends[place_member(any)] = any + chunk->blocks;
        }
        mends[i].run_start = run_start = follows ? run_start : place_block(any);
        mends[i].turn = i;
    }
}

static int in_disk_order(const void *left, const void *right)
{
    const struct stripe_mend *a = left, *b = right;
    return a->run_start != b->run_start ? COMPARE(a->run_start, b->run_start) : COMPARE(a->turn, b->turn);
}

static int mend_slice(const struct lanes *lanes, struct stripe_mend *mends, size_t count)
{
    int result = lanes->work.inspect ? stripes_inspect(lanes->pool, mends, count, true) : 0;
    result = result ? result : stripes_mend(lanes->pool, mends, count);
    for (size_t i = 0; result == 0 && !lanes->work.inspect && i < count; i++) {
        unsigned lost_blocks = mends[i].met_damage ? stripe_mend_in_passing(lanes->pool, &mends[i].stripe) : 0;
        mends[i].lost_blocks = MAX(mends[i].lost_blocks, lost_blocks);
    }
    return result;
}

static void run_lane(void *argument)
{
    struct lanes *lanes = argument;
    thread_patience()->length = lanes->patience;
    mutex_lock(&lanes->lock);
    while (lanes->result == 0 && lanes->next < lanes->count) {
        size_t first = lanes->next, count = MIN(lanes->work.slice_stripes, lanes->count - first);
        lanes->next += count;
        mutex_unlock(&lanes->lock);
        bool makes_way = lanes->work.make_way && *lanes->work.make_way;
        int result = makes_way ? -ECANCELED : mend_slice(lanes, lanes->mends + first, count);
        mutex_lock(&lanes->lock);
        lanes->result = result != 0 && (lanes->result == 0 || lanes->result == -ECANCELED) ? result : lanes->result;
    }
    mutex_unlock(&lanes->lock);
}

int mend_in_lanes(struct pool *pool, struct stripe_mend *mends, size_t count, const struct lane_work *work)
{
    struct lanes lanes = {pool, mends, count, *work, .patience = thread_patience()->length};
    struct thread *others[REBUILD_LANES] = {0};
    size_t wanted = MIN(DIVIDE_UP(count, work->slice_stripes), work->inspect ? INSPECT_LANES : REBUILD_LANES);
    find_runs(mends, count);
    qsort(mends, count, sizeof *mends, in_disk_order);
    for (size_t i = 1; i < wanted; i++)
        others[i] = thread_start("mender", run_lane, &lanes); /* without it the work only takes longer */
    run_lane(&lanes);
    for (size_t i = 1; i < wanted; i++)
        if (others[i])
            thread_join(others[i]);
    return lanes.result;
}
