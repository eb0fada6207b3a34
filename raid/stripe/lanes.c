#include "raid/stripe/lanes.h"

/* A rebuild reads, computes and writes. An inspection rarely writes. */
enum { REBUILD_LANES = 3, INSPECT_LANES = 2 };

struct lanes {
    struct pool *pool;
    struct stripe_mend *mends;
    size_t count, slice_stripes;
    bool inspect;
    struct mutex lock;
    size_t next;
    int result;
};

static int mend_slice(const struct lanes *lanes, struct stripe_mend *mends, size_t count)
{
    int result = lanes->inspect ? stripes_inspect(lanes->pool, mends, count, true) : 0;
    result = result ? result : stripes_mend(lanes->pool, mends, count);
    for (size_t i = 0; result == 0 && !lanes->inspect && i < count; i++)
        if (mends[i].met_damage)
            stripe_mend_in_passing(lanes->pool, &mends[i].stripe);
    return result;
}

static void run_lane(void *argument)
{
    struct lanes *lanes = argument;
    mutex_lock(&lanes->lock);
    while (lanes->result == 0 && lanes->next < lanes->count) {
        size_t first = lanes->next, count = MIN(lanes->slice_stripes, lanes->count - first);
        lanes->next += count;
        mutex_unlock(&lanes->lock);
        int result = mend_slice(lanes, lanes->mends + first, count);
        mutex_lock(&lanes->lock);
        lanes->result = lanes->result ? lanes->result : result;
    }
    mutex_unlock(&lanes->lock);
}

int mend_in_lanes(struct pool *pool, struct stripe_mend *mends, size_t count, size_t slice_stripes, bool inspect)
{
    struct lanes lanes = {pool, mends, count, slice_stripes, .inspect = inspect};
    struct thread *others[REBUILD_LANES] = {0};
    size_t wanted = MIN(DIVIDE_UP(count, slice_stripes), inspect ? INSPECT_LANES : REBUILD_LANES);
    for (size_t i = 1; i < wanted; i++)
        others[i] = thread_start("mender", run_lane, &lanes); /* without it the work only takes longer */
    run_lane(&lanes);
    for (size_t i = 1; i < wanted; i++)
        if (others[i])
            thread_join(others[i]);
    return lanes.result;
}
