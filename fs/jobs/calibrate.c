/* Measuring what each layout costs on this pool's own drives, for the bonus-malus rule. */
#include "fs/admin.h"

#include "fs/jobs/keeper.h"
#include "fs/meta/inode.h"
#include "fs/stripes/reserve.h"
#include "raid/pool/spread.h"
#include "raid/stripe/measure.h"

/* The dearest write is worth about what it is in the published table, so scores that stripes hold keep their sense. */
enum { ROUNDS = 3, MOST_STRIPES = 16, FEWEST_STRIPES = 2, DEAREST_WRITE_POINTS = 100, MAX_POINTS = 1000 };

_Static_assert((int)WRITE_SIZES == (int)COST_COLUMNS && (int)LEVEL_MIRROR == (int)LAYOUT_RAID10, "tables match");

/* None unless a whole stripe fits on drives of this kind. */
static member_set drives_to_measure(struct fs *fs, enum media media)
{
    struct health health = pool_health(fs->pool);
    member_set drives = health.members & (media == MEDIA_SSD ? health.ssds : ~health.ssds);
    return drives == health.members || spread_most_pieces(fs->pool, drives) >= default_width(fs->pool) + FULL_SPARES
               ? drives
               : 0;
}

static int check_steady(struct fs *fs, struct error *error)
{
    struct health health = pool_health(fs->pool);
    int result = check_running(fs, error);
    if (result == 0 && (health.whole != health.members || health.leaving))
        return FAIL(error, EAGAIN,
                    "a drive is out, catching up or leaving, which would skew the costs; see 'adaptfs status'");
    return result;
}

/* With the turn, no drive is dropped, and the room stays promised since the active generation is not frozen. */
static int measure_once(struct fs *fs, struct measurement *how, struct timings *timings)
{
    while (!has_room(fs, measure_chunks_needed(how), true))
        if ((how->stripes /= 2) < FEWEST_STRIPES)
            return -ENOSPC;
    unsigned chunks = measure_chunks_needed(how);
    how->generation = fs->txg.generation;
    fs->cache->active.reserved_chunks += chunks;
    mutex_unlock(&fs->lock);
    int result = stripes_measure(fs->pool, how, timings);
    mutex_lock(&fs->lock);
    fs->cache->active.reserved_chunks -= chunks;
    return result;
}

static int measure_round(struct fs *fs, struct measurement *how, struct timings *timings, struct error *error)
{
    int result = explain_obstacle(turn_take(fs), error);
    if (result != 0)
        return result;
    result = check_steady(fs, error);
    int outcome = result ? 0 : measure_once(fs, how, timings);
    turn_give(fs);
    if (outcome == -ENOSPC)
        return FAIL(error, ENOSPC, "the drives have no room for scratch stripes; free some space first");
    if (outcome != 0)
        return FAIL(error, -outcome, "cannot write scratch stripes: %s", error_text(outcome));
    /* Users may be waiting for a checkpoint. */
    if (result == 0 && fs->txg.checkpoint_wanted)
        (void)wait_for_checkpoint(fs); /* a failure stops the pool, which is checked next */
    return result ? result : check_steady(fs, error);
}

/* Other I/O can only add to a time. */
static void keep_least(struct timings *least, const struct timings *timings)
{
    for (unsigned level = 0; level < LEVELS; level++) {
        for (unsigned size = 0; size < WRITE_SIZES; size++)
            least->write_ns[level][size] = MIN(least->write_ns[level][size], timings->write_ns[level][size]);
        least->leave_ns[level] = MIN(least->leave_ns[level], timings->leave_ns[level]);
    }
}

static uint16_t as_points(uint64_t ns, uint64_t dearest_ns)
{
    return (uint16_t)CLAMP((ns * DEAREST_WRITE_POINTS + dearest_ns / 2) / dearest_ns, 1, MAX_POINTS);
}

/* As in the published rule, a stripe leaves a layout once staying has cost more than leaving does. */
static void set_costs(const struct timings *timings, struct calibration *calibration)
{
    struct costs *costs = &calibration->costs;
    uint64_t dearest_ns = 1;
    for (unsigned level = 0; level < LEVELS; level++)
        for (unsigned size = 0; size < WRITE_SIZES; size++)
            dearest_ns = MAX(dearest_ns, timings->write_ns[level][size]);
    for (unsigned level = 0; level < LEVELS; level++) {
        for (unsigned size = 0; size < WRITE_SIZES; size++)
            costs->write_points[level][size] = as_points(timings->write_ns[level][size], dearest_ns);
        costs->leave_points[level] = as_points(timings->leave_ns[level], dearest_ns);
        costs->leave_above[level] = costs->leave_points[level] + 1;
    }
    calibration->point_ns = DIVIDE_UP(dearest_ns, DEAREST_WRITE_POINTS);
}

static int calibrate_kind(struct fs *fs, enum media media, struct calibration *calibration, struct error *error)
{
    struct measurement how = {drives_to_measure(fs, media), default_width(fs->pool), MOST_STRIPES, 0};
    struct timings least, timings = {0};
    *calibration = (struct calibration){.drives = count_bits(how.drives), .costs = fs->costs[media]};
    if (!how.drives)
        return 0;
    memset(&least, 0xff, sizeof least);
    for (unsigned round = 0; round < ROUNDS; round++) {
        int result = measure_round(fs, &how, &timings, error);
        if (result != 0)
            return result;
        keep_least(&least, &timings);
    }
    set_costs(&least, calibration);
    return 0;
}

static int calibrate(struct fs *fs, struct calibration calibrations[MEDIA_KINDS], struct error *error)
{
    int result = 0;
    for (enum media media = 0; result == 0 && media < MEDIA_KINDS; media++)
        result = calibrate_kind(fs, media, &calibrations[media], error);
    if (result != 0)
        return result;
    if (!calibrations[MEDIA_HDD].drives && !calibrations[MEDIA_SSD].drives)
        return FAIL(error, EINVAL, "a stripe needs %u drives of one kind, and the pool has fewer of each",
                    default_width(fs->pool) + FULL_SPARES);
    for (enum media media = 0; media < MEDIA_KINDS; media++)
        fs->costs[media] = calibrations[media].costs;
    note_progress(fs);
    return explain_obstacle(wait_for_checkpoint(fs), error);
}

int fs_calibrate(struct fs *fs, struct calibration calibrations[MEDIA_KINDS], struct error *error)
{
    int result = fs_sync(fs, error); /* so that the drives have nothing else to do */
    if (result != 0)
        return result;
    mutex_lock(&fs->lock);
    result = calibrate(fs, calibrations, error);
    mutex_unlock(&fs->lock);
    return result;
}
