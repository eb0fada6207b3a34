#include "fs/jobs/convert.h"

#include "fs/jobs/keeper.h"
#include "fs/jobs/wish.h"
#include "fs/txg/checkpoint.h"
#include "raid/pool/room.h"

#define IDLE_AFTER_NS (2 * NS_PER_S)
#define BUSY_STEP_EVERY_NS (5 * NS_PER_S)

/* Between these, the time that a mirror may stay unwritten shrinks from `cold_after` to almost nothing. */
enum { PRESSURE_FROM_PERCENT = 50, PRESSURE_FULL_PERCENT = 85, WARM_AT_LEAST_S = 10 };

static uint64_t cold_before_s(struct fs *fs)
{
    struct health health = pool_health(fs->pool);
    unsigned percent = pool_capacity(fs->pool, health.members, 1, 0).percent_used;
    if (health.ssds && health.ssds != health.members)
        percent = MAX(percent, pool_capacity(fs->pool, health.ssds, 1, 0).percent_used);
    unsigned left = PRESSURE_FULL_PERCENT - CLAMP(percent, PRESSURE_FROM_PERCENT, PRESSURE_FULL_PERCENT);
    uint64_t span = PRESSURE_FULL_PERCENT - PRESSURE_FROM_PERCENT, cold_after_s = fs->options.cold_after_s;
    uint64_t age_s = MAX(cold_after_s * left * left / (span * span), MIN(cold_after_s, WARM_AT_LEAST_S));
    uint64_t now_s = (uint64_t)time_now().tv_sec;
    return now_s > age_s ? now_s - age_s : 1;
}

bool has_conversions_due(struct fs *fs)
{
    return has_queued_before(fs, cold_before_s(fs));
}

/* The queue is as of the last checkpoint, so the stripe may have been written or deleted since. */
static int convert(struct fs *fs, struct key *queued, bool for_room)
{
    struct stripe_key where = {key_id(span_of(queued), 1), key_id(span_of(queued), 2), 0};
    struct record record;
    struct key current;
    int result = record_get(fs, LAYER_ACTIVE, where, &record);
    if (result != 0 && result != -ENOENT)
        return result;
    if (result != 0 || !record_queue_key(&record, where.ino, where.first_chunk, &current) ||
        compare_spans(span_of(&current), span_of(queued)) != 0) {
        store_delete(&fs->store, queued);
        return 0;
    }
    struct dirty *dirty;
    where.width = record.stripe.width;
    if ((result = wish_for(fs, where, false, &dirty)) != 0)
        return result;
    dirty->wish.convert = true;
    if (for_room || (record.queue != QUEUE_DUE && dirty->page_count == 0))
        dirty->score = (struct stripe_score){.layout = LAYOUT_RAID6, .flips = dirty->score.flips};
    return 0;
}

/* Returns how many were taken from the queue. */
static int convert_some(struct fs *fs, uint64_t before_s, bool for_room)
{
    struct key key = key_of(KEY_QUEUE, 0), queued;
    struct item item;
    int result = 0, count = 0;
    while (result == 0 && count < (int)wishes_per_step(fs) &&
           store_next(&fs->store, &key, PREFIX_OF_KIND, &item) == 0 && key_id(item.key, 0) < before_s) {
        key_set(&queued, item.key);
        result = convert(fs, &queued, for_room);
        count += result == 0;
    }
    if (result == 0 || result == -ENOSPC)
        result = count > 0 || for_room ? checkpoint(fs) : 0;
    return result ? result : count;
}

int convert_step(struct fs *fs)
{
    struct keeper *keeper = fs->keeper;
    uint64_t now_ns = monotonic_ns();
    bool may_run = keeper->hurry || now_ns - fs->meta->demand.last_user_io_ns >= IDLE_AFTER_NS ||
                   now_ns - keeper->last_conversion_ns >= BUSY_STEP_EVERY_NS;
    if (!may_run || !has_conversions_due(fs))
        return 0;
    int count = convert_some(fs, cold_before_s(fs), false);
    keeper->last_conversion_ns = monotonic_ns();
    keeper->conversions_stuck = count == 0;
    return MIN(count, 1);
}

int merge_for_room(struct fs *fs)
{
    if (!fs->meta->demand.room_wanted)
        return 0;
    int count = convert_some(fs, UINT64_MAX, true);
    fs->meta->demand.room_was_made = count > 0;
    fs->meta->demand.room_wanted = false;
    condition_wake_all(&fs->changed);
    return count < 0 ? count : 1;
}
