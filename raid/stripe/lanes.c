#include "raid/stripe/lanes.h"

/* One reads while the other checks. A scrub rarely writes. */
enum { INSPECT_LANES = 2 };

struct lanes {
    int (*do_slice)(void *argument);
    void *argument;
    const atomic_bool *make_way;
    unsigned patience;
    struct mutex lock;
    int result;
};

struct inspection {
    struct pool *pool;
    struct stripe_mend *mends;
    size_t count, slice_stripes;
    atomic_size_t next;
};

static void run_lane(void *argument)
{
    struct lanes *lanes = argument;
    thread_patience()->length = lanes->patience;
    mutex_lock(&lanes->lock);
    for (int result = 1; result > 0 && lanes->result == 0;) {
        mutex_unlock(&lanes->lock);
        result = lanes->make_way && *lanes->make_way ? -ECANCELED : lanes->do_slice(lanes->argument);
        mutex_lock(&lanes->lock);
        lanes->result = result < 0 && (lanes->result == 0 || lanes->result == -ECANCELED) ? result : lanes->result;
    }
    mutex_unlock(&lanes->lock);
}

int run_in_lanes(size_t count, const atomic_bool *make_way, int (*do_slice)(void *argument), void *argument)
{
    struct lanes lanes = {do_slice, argument, make_way, .patience = thread_patience()->length};
    struct thread *others[MAX_LANES] = {0};
    assert(count <= MAX_LANES);
    for (size_t i = 1; i < count; i++)
        others[i] = thread_start("mender", run_lane, &lanes); /* without it the work only takes longer */
    run_lane(&lanes);
    for (size_t i = 1; i < count; i++)
        if (others[i])
            thread_join(others[i]);
    return lanes.result;
}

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

static int inspect_slice(void *argument)
{
    struct inspection *inspection = argument;
    size_t first = atomic_fetch_add(&inspection->next, inspection->slice_stripes);
    if (first >= inspection->count)
        return 0;
    size_t count = MIN(inspection->slice_stripes, inspection->count - first);
    int result = stripes_inspect(inspection->pool, inspection->mends + first, count, true);
    result = result ? result : stripes_mend(inspection->pool, inspection->mends + first, count);
    return result ? result : 1;
}

int mend_in_lanes(struct pool *pool, struct stripe_mend *mends, size_t count, const struct lane_work *work)
{
    struct inspection inspection = {pool, mends, count, work->slice_stripes, 0};
    find_runs(mends, count);
    qsort(mends, count, sizeof *mends, in_disk_order);
    int result = run_in_lanes(MIN(DIVIDE_UP(count, work->slice_stripes), INSPECT_LANES), work->make_way, inspect_slice,
                              &inspection);
    return result == -ECANCELED && inspection.next >= count ? 0 : result;
}
