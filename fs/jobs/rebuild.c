#include "fs/jobs/rebuild.h"

#include "fs/jobs/keeper.h"
#include "fs/meta/damage.h"
#include "fs/stripes/write_out.h"
#include "raid/stripe/lanes.h"

/* One lane reads, one computes and one writes. */
enum { LANES = 3 };
enum { GENTLE_SLICE_BYTES = 4 << 20, SHARED_SLICE_BYTES = 24 << 20, MAX_SLICE_BYTES = 256 << 20 };
/* The drives idle while a step starts and ends, but it has the turn, and users get their rest only after it. */
#define STEP_NS (4 * NS_PER_S)
#define SHARED_STEP_NS (2 * NS_PER_S)
/* What a stripe takes in memory while it is rebuilt, apart from its pages. */
enum { STRIPE_OVERHEAD_BYTES = 8192 };
enum { STOPS_BETWEEN_PAUSES = 128 };

struct step {
    struct fs *fs;
    struct mutex gathering; /* so that a slice has neighbouring stops. It is taken before the filesystem's lock */
    uint64_t start_ns;
    size_t first_stop;
    struct mutex reading;
};

struct slice {
    ARRAY(struct stripe_mend);
};

/* Each slice costs every drive a seek to its data and one to its parity, and a user's read may wait for all of it. */
static uint64_t slice_bytes(struct fs *fs)
{
    uint64_t cache_bytes = MIN(fs->options.cache_bytes, (uint64_t)LANES * MAX_SLICE_BYTES);
    if (!users_are_busy(fs))
        return cache_bytes / (fs->options.rebuild == REBUILD_GENTLE ? 8 : LANES);
    if (fs->options.rebuild == REBUILD_GENTLE)
        return MIN(GENTLE_SLICE_BYTES, batch_bytes(fs));
    /* Half of the cache is left to the users. */
    return MIN(cache_bytes / 2 / LANES, fs->options.rebuild == REBUILD_NORMAL ? SHARED_SLICE_BYTES : MAX_SLICE_BYTES);
}

/* How long a step goes on taking slices. It always takes one, so that it gets ahead between checkpoints. */
static uint64_t step_ns(const struct fs *fs)
{
    if (fs->stopping || fs->txg.checkpoint_wanted)
        return 0;
    if (!users_are_busy(fs) || fs->options.rebuild == REBUILD_URGENT)
        return STEP_NS;
    return fs->options.rebuild == REBUILD_NORMAL ? SHARED_STEP_NS : 0;
}

static int gather(struct fs *fs, uint64_t limit_bytes, struct slice *slice)
{
    struct route *route = &fs->keeper->route;
    for (uint64_t bytes = 0; bytes < limit_bytes && route->next < route->count;) {
        int result = ARRAY_RESERVE(slice, 1);
        result = result ? result : route_take(fs, route, &slice->items[slice->count]);
        if (result < 0)
            return result;
        if (result > 0)
            bytes += (uint64_t)stripe_data_blocks(&slice->items[slice->count++].stripe) * BLOCK_BYTES;
        bytes += STRIPE_OVERHEAD_BYTES;
        if (route->next % STOPS_BETWEEN_PAUSES == 0)
            let_others_in(fs);
    }
    return 0;
}

static void note_losses(struct fs *fs, const struct slice *slice)
{
    for (size_t i = 0; i < slice->count; i++) {
        if (slice->items[i].lost_blocks)
            note_damage(fs, slice->items[i].owner);
        fs->keeper->resync_losses += slice->items[i].lost_blocks;
    }
}

/* Returns 1 if the step has another slice. */
static int take_slice(struct step *step, struct slice *slice)
{
    struct fs *fs = step->fs;
    const struct route *route = &fs->keeper->route;
    mutex_lock(&step->gathering);
    mutex_lock(&fs->lock);
    bool has_more = route->next < route->count &&
                    (route->next == step->first_stop || monotonic_ns() - step->start_ns < step_ns(fs));
    int result = has_more ? gather(fs, slice_bytes(fs), slice) : 0;
    mutex_unlock(&fs->lock);
    mutex_unlock(&step->gathering);
    return result ? result : has_more;
}

static int rebuild_slice(void *argument)
{
    struct step *step = argument;
    struct slice slice = {0};
    int taken = take_slice(step, &slice);
    int result =
        taken > 0 && slice.count > 0 ? stripes_rebuild(step->fs->pool, slice.items, slice.count, &step->reading) : 0;
    if (taken > 0 && result == 0) {
        mutex_lock(&step->fs->lock);
        note_losses(step->fs, &slice);
        mutex_unlock(&step->fs->lock);
    }
    ARRAY_FREE(&slice);
    return result ? result : taken;
}

/* A slice that is begun is finished, so a step that makes way has lost nothing. */
static int follow_route(struct fs *fs)
{
    struct route *route = &fs->keeper->route;
    struct step step = {.fs = fs, .start_ns = monotonic_ns(), .first_stop = route->next};
    size_t lanes = step_ns(fs) > 0 ? LANES : 1;
    mutex_unlock(&fs->lock);
    int result = run_in_lanes(lanes, NULL, rebuild_slice, &step);
    mutex_lock(&fs->lock);
    if (result != 0)
        route->next = step.first_stop;
    return result;
}

int rebuild_some_stripes(struct fs *fs)
{
    struct route *route = &fs->keeper->route;
    int result = route->is_planned ? 0 : route_plan_some(fs, route, &fs->jobs.resync);
    if (result == 0 && route->is_planned && route->next < route->count)
        result = follow_route(fs);
    if (result != 0 || !route->is_planned || route->next < route->count)
        return result ? result : 1;
    bool has_more = route->after.active;
    fs->jobs.resync = route->after;
    fs->jobs.resync.active = true;
    route_clear(route);
    note_progress(fs);
    return has_more;
}
