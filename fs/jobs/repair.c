#include "fs/jobs/repair.h"

#include "fs/jobs/keeper.h"
#include "fs/jobs/rebuild.h"
#include "fs/jobs/reshape.h"
#include "fs/meta/damage.h"
#include "fs/stripes/write_out.h"
#include "fs/txg/checkpoint.h"
#include "raid/pool/membership.h"
#include "raid/pool/room.h"
#include "raid/stripe/lanes.h"

/* A long step that makes way is done again. So that this stays rare, short ones follow for much longer than it took. */
#define SHORT_STEPS_FOR_NS (60 * NS_PER_S)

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
    uint64_t mended_blocks, lost_blocks;
    bool is_unfinished; /* it has made way for a checkpoint */
};

enum purpose { FOR_SCRUB, FOR_ONE_FILE };

static struct run *run_at(struct fs *fs, size_t position)
{
    return position < fs->txg.runs.list.count ? fs->txg.runs.list.items[position] : fs->txg.images;
}

/* Runs that are written from here on go to every working drive, and need no checking. */
static void mark_runs(struct fs *fs, bool only_stale)
{
    struct health health = pool_health(fs->pool);
    bool all = !only_stale || health.sore & health.working & ~health.whole;
    for (size_t i = 0; i <= fs->txg.runs.list.count; i++) {
        struct run *run = run_at(fs, i);
        if (run && (all || health.working & ~pool_holders(fs->pool, run->pointer.generation)))
            run->blobs_to_check = run_blob_count(run);
    }
}

/* A scrub's step is done again if a drive failed during it, since that drive may be back in a moment. */
static bool scrub_must_repeat(struct fs *fs, struct health before)
{
    struct health now = pool_health(fs->pool);
    if (now.failures != before.failures)
        return true;
    fs->keeper->scrub_missed |= before.members & ~answering_members(before);
    return false;
}

/* Returns 1 if there were any left. */
static int check_some_blobs(struct fs *fs)
{
    struct run *run = NULL;
    for (size_t i = 0; i <= fs->txg.runs.list.count && !(run && run->blobs_to_check); i++)
        run = run_at(fs, i);
    if (!run || run->blobs_to_check == 0)
        return 0;
    struct health before = pool_health(fs->pool);
    size_t left = run->blobs_to_check;
    uint64_t repaired_bytes = 0, lost_bytes = 0;
    struct blob blobs[BLOBS_PER_STEP];
    /* Their three copies must fit into the cache. */
    size_t count = MIN(left, MIN(BLOBS_PER_STEP, fs->options.cache_bytes / 2 / MAX_COPIES / MAX_BLOB_BYTES));
    for (size_t i = 0; i < count; i++)
        blobs[i] = *run_blob(run, run_blob_count(run) - left--);
    mutex_unlock(&fs->lock);
    int result = blobs_mend(fs->pool, blobs, count, &repaired_bytes, &lost_bytes);
    mutex_lock(&fs->lock);
    if (lost_bytes > 0)
        note_damage(fs, ROOT_INO);
    if (result != 0 || (fs->jobs.scrub.active && scrub_must_repeat(fs, before)))
        return result ? result : 1;
    run->blobs_to_check = left;
    fs->jobs.scrub_repaired_bytes += fs->jobs.scrub.active ? repaired_bytes : 0;
    fs->jobs.scrub_lost_bytes += fs->jobs.scrub.active ? lost_bytes : 0;
    fs->keeper->scrub_lost_metadata |= lost_bytes > 0;
    return 1;
}

static int consider(struct survey *survey, struct item item)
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
    survey->bytes += (uint64_t)stripe_data_blocks(&record.stripe) * BLOCK_BYTES;
    survey->mends.count++;
    return 0;
}

static int take_survey(struct fs *fs, const struct walk *walk, uint64_t limit_bytes, enum purpose purpose,
                       struct survey *survey)
{
    struct key key = key_of_pair(KEY_STRIPE, walk->ino, walk->chunk);
    int result = 0;
    survey->after = *walk;
    for (unsigned seen = 1; result == 0 && seen <= MAX_STEP_RECORDS && survey->bytes < limit_bytes &&
                            survey->mends.count < MAX_STEP_STRIPES;
         seen++) {
        struct item item;
        result = store_next(&fs->store, &key, purpose == FOR_ONE_FILE ? PREFIX_OF_INODE : PREFIX_OF_KIND, &item);
        result = result ? result : consider(survey, item);
        if (seen % RECORDS_BETWEEN_PAUSES == 0)
            let_others_in(fs);
    }
    survey->after.active = result != -ENOENT;
    return result == -ENOENT ? 0 : result;
}

static int mend_survey(struct fs *fs, struct survey *survey, uint64_t slice_bytes, bool is_long)
{
    size_t count = survey->mends.count;
    if (count == 0)
        return 0;
    struct lane_work work = {.slice_stripes = CLAMP(count * slice_bytes / MAX(survey->bytes, 1), 1, MAX_SLICE_STRIPES),
                             .make_way = is_long ? &fs->txg.checkpoint_wanted : NULL};
    mutex_unlock(&fs->lock);
    int result = mend_in_lanes(fs->pool, survey->mends.items, count, &work);
    mutex_lock(&fs->lock);
    survey->is_unfinished = result == -ECANCELED;
    result = survey->is_unfinished ? 0 : result;
    for (const struct stripe_mend *mend = survey->mends.items; result == 0 && mend < survey->mends.items + count;
         mend++) {
        if (mend->lost_blocks)
            note_damage(fs, mend->owner);
        survey->mended_blocks += mend->mended_blocks;
        survey->lost_blocks += mend->lost_blocks;
    }
    return result;
}

/* Mends the next stripes from where the walk is. The survey then says how far that got, and what it found. */
static int mend_some(struct fs *fs, const struct walk *walk, enum purpose purpose, struct survey *survey)
{
    bool busy = users_are_busy(fs) || monotonic_ns() < fs->keeper->short_steps_until_ns;
    uint64_t slice_bytes = busy ? MIN(BUSY_STEP_BYTES, batch_bytes(fs)) : fs->options.cache_bytes / 8;
    *survey = (struct survey){0};
    int result = take_survey(fs, walk, busy ? slice_bytes : SLICES_PER_STEP * slice_bytes, purpose, survey);
    result = result ? result : mend_survey(fs, survey, slice_bytes, !busy);
    if (survey->is_unfinished) {
        /* What it has mended stays so, but what is lost will be met again. */
        fs->keeper->short_steps_until_ns = monotonic_ns() + SHORT_STEPS_FOR_NS;
        survey->after = *walk;
        survey->after.active = true;
        survey->lost_blocks = 0;
    }
    ARRAY_FREE(&survey->mends);
    return result;
}

/* Leaves the walk where it got to, but still active. Returns whether that is its end. */
static bool advance(struct fs *fs, struct walk *walk, const struct survey *survey)
{
    *walk = survey->after;
    walk->active = true;
    note_progress(fs);
    return !survey->after.active;
}

/*
 * Reads a part of the files that are marked as damaged, and takes the mark off one that has proved whole from its
 * start to its end. Returns 1 if there were any left.
 */
static int recheck_some(struct fs *fs)
{
    struct recheck *recheck = &fs->meta->recheck;
    struct survey survey;
    uint64_t ino = next_damaged(fs, MAX(recheck->ino, ROOT_INO + 1));
    if (ino != recheck->ino)
        *recheck = (struct recheck){.ino = ino};
    if (!ino)
        return 0;
    int result = mend_some(fs, &(struct walk){.ino = ino, .chunk = recheck->chunk}, FOR_ONE_FILE, &survey);
    if (result != 0)
        return result;
    recheck->chunk = survey.after.chunk;
    if (!recheck->found_loss && !survey.after.active)
        forget_damage(fs, ino);
    if (recheck->found_loss || !survey.after.active)
        *recheck = (struct recheck){.ino = ino + 1};
    return 1;
}

static int check_labels(struct fs *fs)
{
    uint64_t damaged_bytes = 0;
    mutex_unlock(&fs->lock);
    int result = pool_check_labels(fs->pool, true, &damaged_bytes);
    mutex_lock(&fs->lock);
    fs->jobs.scrub_repaired_bytes += damaged_bytes;
    return result;
}

static int begin_scrub(struct fs *fs)
{
    int result = checkpoint(fs);
    struct health before = pool_health(fs->pool);
    fs->keeper->scrub_missed = 0;
    result = result ? result : check_labels(fs);
    mark_runs(fs, false);
    fs->meta->recheck = (struct recheck){0};
    fs->keeper->scrub_lost_metadata = false;
    fs->keeper->scrub_began = !scrub_must_repeat(fs, before);
    return result ? result : 1;
}

static int end_scrub(struct fs *fs)
{
    if (!fs->keeper->scrub_lost_metadata)
        forget_damage(fs, ROOT_INO);
    fs->jobs.scrub.active = fs->keeper->scrub_began = false;
    fs->jobs.scrub_ended_s = (uint64_t)time_now().tv_sec;
    int result = checkpoint(fs);
    log_event(LOG_NOTICE, "scrub finished: %llu bytes repaired, %llu lost",
              (unsigned long long)fs->jobs.scrub_repaired_bytes, (unsigned long long)fs->jobs.scrub_lost_bytes);
    fs->keeper->scrub_events++;
    return result ? result : 1;
}

/* Returns 1 until the walk is at its end. */
static int scrub_some_stripes(struct fs *fs)
{
    struct survey survey;
    struct health before = pool_health(fs->pool);
    int result = mend_some(fs, &fs->jobs.scrub, FOR_SCRUB, &survey);
    if (result != 0 || scrub_must_repeat(fs, before))
        return result ? result : 1;
    fs->jobs.scrub_repaired_bytes += survey.mended_blocks * BLOCK_BYTES;
    fs->jobs.scrub_lost_bytes += survey.lost_blocks * BLOCK_BYTES;
    return !advance(fs, &fs->jobs.scrub, &survey);
}

int scrub_step(struct fs *fs)
{
    if (!fs->jobs.scrub.active || pool_has_just_lost_a_drive(fs->pool))
        return 0;
    int result = fs->keeper->scrub_began ? check_some_blobs(fs) : begin_scrub(fs);
    result = result ? result : scrub_some_stripes(fs);
    result = result ? result : recheck_some(fs);
    return result ? result : end_scrub(fs);
}

/* The checkpoint brings in every write that passed the drive by, so that the walk cannot miss one. */
static int begin_resync(struct fs *fs, uint64_t round)
{
    runs_cancel_merge(&fs->txg.runs);
    route_clear(&fs->keeper->route);
    if (round != fs->jobs.resync_round || !fs->jobs.resync.active)
        fs->jobs.resync = (struct walk){.active = true};
    fs->jobs.resync_round = round;
    pool_back_used_space(fs->pool);
    int result = checkpoint(fs);
    mark_runs(fs, true);
    fs->meta->recheck = (struct recheck){0};
    fs->keeper->resync_began = true;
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
    fs->jobs.resync.active = fs->keeper->resync_began = false;
    note_progress(fs);
    return result ? result : 1;
}

int resync_step(struct fs *fs)
{
    struct health health = pool_health(fs->pool);
    if (health.working == health.whole) {
        fs->jobs.resync.active = fs->keeper->resync_began = false;
        route_clear(&fs->keeper->route);
        return 0;
    }
    fs->keeper->has_resynced = true;
    if (!fs->keeper->resync_began || health.resync_round != fs->jobs.resync_round)
        return begin_resync(fs, health.resync_round);
    int result = check_some_blobs(fs);
    result = result ? result : rebuild_some_stripes(fs);
    /* A drive that is back may have what was thought lost. What could not be rebuilt without it is rebuilt now. */
    result = result ? result : recheck_some(fs);
    return result ? result : end_resync(fs);
}
