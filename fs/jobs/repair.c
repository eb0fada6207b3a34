#include "fs/jobs/repair.h"

#include "fs/data/write_out.h"
#include "fs/durable/checkpoint.h"
#include "fs/jobs/damage.h"
#include "fs/jobs/keeper.h"
#include "fs/jobs/reshape.h"
#include "raid/pool/membership.h"
#include "raid/pool/room.h"
#include "raid/stripe/lanes.h"

enum {
    BLOBS_PER_STEP = 64,
    BUSY_STEP_BYTES = 4 << 20,
    SLICES_PER_STEP = 32,
    MAX_SLICE_STRIPES = 512,
    MAX_STEP_STRIPES = 4096,
    MAX_STEP_RECORDS = 65536,
    RECORDS_BETWEEN_PAUSES = 512,
};

struct survey {
    ARRAY(struct stripe_mend) mends;
    struct walk after; /* where the walk is once these are done */
    uint64_t bytes;
};

static struct run *run_at(struct fs *fs, size_t position)
{
    return position < fs->runs.list.count ? fs->runs.list.items[position] : fs->images;
}

/* Runs that are written from here on go to every working drive, and need no checking. */
static void mark_runs(struct fs *fs, bool only_stale)
{
    member_set working = pool_health(fs->pool).working;
    for (size_t i = 0; i <= fs->runs.list.count; i++) {
        struct run *run = run_at(fs, i);
        if (run && (!only_stale || working & ~pool_holders(fs->pool, run->pointer.generation)))
            run->blobs_to_check = run_blob_count(run);
    }
}

/* Returns 1 if there were any left. */
static int check_some_blobs(struct fs *fs)
{
    struct run *run = NULL;
    for (size_t i = 0; i <= fs->runs.list.count && !(run && run->blobs_to_check); i++)
        run = run_at(fs, i);
    if (!run || run->blobs_to_check == 0)
        return 0;
    uint64_t repaired_bytes = 0, lost_bytes = 0;
    int result = 0;
    mutex_unlock(&fs->lock);
    for (unsigned count = 0; result == 0 && count < BLOBS_PER_STEP && run->blobs_to_check > 0; count++) {
        const struct blob *blob = run_blob(run, run_blob_count(run) - run->blobs_to_check--);
        result = blob_check(fs->pool, blob, true, &repaired_bytes);
        if (result == -EIO && !pool_health(fs->pool).suspended) {
            log_event(LOG_CRIT,
                      "all copies of a part of the metadata are damaged; copy the files elsewhere before unmounting");
            lost_bytes += blob->bytes;
            result = 0;
        }
    }
    mutex_lock(&fs->lock);
    fs->jobs.scrub_repaired_bytes += fs->jobs.scrub.active ? repaired_bytes : 0;
    fs->jobs.scrub_lost_bytes += fs->jobs.scrub.active ? lost_bytes : 0;
    fs->damage_events += lost_bytes > 0;
    return result ? result : 1;
}

static int consider(struct fs *fs, struct survey *survey, struct item item, bool only_stale)
{
    struct record record;
    int result = record_decode(item.value, &record);
    if (result != 0 || (result = ARRAY_RESERVE(&survey->mends, 1)) != 0)
        return result;
    struct stripe_mend *mend = &survey->mends.items[survey->mends.count];
    *mend = (struct stripe_mend){.stripe = record.stripe, .owner = key_id(item.key, 0)};
    survey->after.ino = mend->owner;
    survey->after.chunk = key_id(item.key, 1) + 1;
    survey->after.blocks_done += stripe_data_blocks(&record.stripe);
    if (only_stale && !stripe_assume_stale(fs->pool, mend))
        return 0;
    survey->bytes += (uint64_t)stripe_data_blocks(&record.stripe) * BLOCK_BYTES;
    survey->mends.count++;
    return 0;
}

static int take_survey(struct fs *fs, const struct walk *walk, uint64_t limit_bytes, bool only_stale,
                       struct survey *survey)
{
    struct key key = key_of_pair(KEY_STRIPE, walk->ino, walk->chunk);
    int result = 0;
    survey->after = *walk;
    for (unsigned seen = 1; result == 0 && seen <= MAX_STEP_RECORDS && survey->bytes < limit_bytes &&
                            survey->mends.count < MAX_STEP_STRIPES;
         seen++) {
        struct item item;
        result = store_next(&fs->store, &key, PREFIX_OF_KIND, &item);
        result = result ? result : consider(fs, survey, item, only_stale);
        if (seen % RECORDS_BETWEEN_PAUSES == 0)
            let_others_in(fs);
    }
    survey->after.active = result != -ENOENT;
    return result == -ENOENT ? 0 : result;
}

static int mend_survey(struct fs *fs, struct survey *survey, uint64_t slice_bytes, bool inspect)
{
    size_t count = survey->mends.count;
    if (count == 0)
        return 0;
    mutex_unlock(&fs->lock);
    int result = mend_in_lanes(fs->pool, survey->mends.items, count,
                               CLAMP(count * slice_bytes / MAX(survey->bytes, 1), 1, MAX_SLICE_STRIPES), inspect);
    mutex_lock(&fs->lock);
    if (result == 0 && pool_health(fs->pool).suspended)
        result = -EIO;
    for (const struct stripe_mend *mend = survey->mends.items; result == 0 && mend < survey->mends.items + count;
         mend++) {
        if (mend->lost_blocks)
            note_damage(fs, mend->owner);
        fs->jobs.scrub_repaired_bytes += inspect ? (uint64_t)mend->mended_blocks * BLOCK_BYTES : 0;
        fs->jobs.scrub_lost_bytes += inspect ? (uint64_t)mend->lost_blocks * BLOCK_BYTES : 0;
    }
    return result;
}

/* Leaves the walk where it got to, but still active. Returns 1 at its end. */
static int walk_stripes(struct fs *fs, struct walk *walk, bool is_scrub)
{
    struct survey survey = {0};
    bool busy = users_are_busy(fs);
    uint64_t slice_bytes = busy ? MIN(BUSY_STEP_BYTES, batch_bytes(fs)) : fs->options.cache_bytes / 8;
    int result = take_survey(fs, walk, busy ? slice_bytes : SLICES_PER_STEP * slice_bytes, !is_scrub, &survey);
    result = result ? result : mend_survey(fs, &survey, slice_bytes, is_scrub);
    ARRAY_FREE(&survey.mends);
    if (result != 0)
        return result;
    *walk = survey.after;
    walk->active = true;
    note_progress(fs);
    return !survey.after.active;
}

static int begin_scrub(struct fs *fs)
{
    uint64_t damaged_bytes = 0;
    int result = checkpoint(fs);
    if (result != 0)
        return result;
    mark_runs(fs, false);
    mutex_unlock(&fs->lock);
    mutex_lock(&fs->membership_lock);
    result = pool_check_labels(fs->pool, true, &damaged_bytes);
    mutex_unlock(&fs->membership_lock);
    mutex_lock(&fs->lock);
    fs->jobs.scrub_repaired_bytes += damaged_bytes;
    fs->upkeep.scrub_began = true;
    return result ? result : 1;
}

static int end_scrub(struct fs *fs)
{
    fs->jobs.scrub.active = fs->upkeep.scrub_began = false;
    fs->jobs.scrub_ended_s = (uint64_t)time_now().tv_sec;
    int result = checkpoint(fs);
    log_event(LOG_NOTICE, "scrub finished: %llu bytes repaired, %llu lost",
              (unsigned long long)fs->jobs.scrub_repaired_bytes, (unsigned long long)fs->jobs.scrub_lost_bytes);
    fs->scrub_events++;
    return result ? result : 1;
}

int scrub_step(struct fs *fs)
{
    if (!fs->jobs.scrub.active)
        return 0;
    int result = fs->upkeep.scrub_began ? check_some_blobs(fs) : begin_scrub(fs);
    if (result != 0)
        return result;
    result = walk_stripes(fs, &fs->jobs.scrub, true);
    return result > 0 ? end_scrub(fs) : result ? result : 1;
}

/* The checkpoint brings in every write that passed the drive by, so that the walk cannot miss one. */
static int begin_resync(struct fs *fs, uint64_t round)
{
    runs_cancel_merge(&fs->runs);
    if (round != fs->jobs.resync_round || !fs->jobs.resync.active)
        fs->jobs.resync = (struct walk){.active = true};
    fs->jobs.resync_round = round;
    pool_back_used_space(fs->pool);
    int result = checkpoint(fs);
    mark_runs(fs, true);
    fs->upkeep.resync_began = true;
    return result ? result : 1;
}

static int end_resync(struct fs *fs)
{
    start_reshaping_all(fs); /* what was written meanwhile may be in narrower stripes */
    int result = checkpoint(fs);
    uint64_t round = fs->jobs.resync_round;
    mutex_unlock(&fs->lock);
    result = result ? result : pool_finish_resync(fs->pool, round);
    mutex_lock(&fs->lock);
    fs->jobs.resync.active = fs->upkeep.resync_began = false;
    note_progress(fs);
    return result ? result : 1;
}

int resync_step(struct fs *fs)
{
    struct health health = pool_health(fs->pool);
    if (health.working == health.whole) {
        fs->jobs.resync.active = fs->upkeep.resync_began = false;
        return 0;
    }
    if (!fs->upkeep.resync_began || health.resync_round != fs->jobs.resync_round)
        return begin_resync(fs, health.resync_round);
    int result = check_some_blobs(fs);
    if (result != 0)
        return result;
    result = walk_stripes(fs, &fs->jobs.resync, false);
    return result > 0 ? end_resync(fs) : result ? result : 1;
}
