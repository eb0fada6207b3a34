/* The long requests that a user makes and waits for: sync, scrub, and changes of drives. */
#include "fs/admin.h"

#include "fs/jobs/convert.h"
#include "fs/jobs/keeper.h"
#include "fs/jobs/repair.h"
#include "fs/jobs/reshape.h"
#include "fs/meta/damage.h"
#include "fs/meta/inode.h"
#include "fs/stripes/cache.h"
#include "raid/pool/membership.h"
#include "raid/pool/room.h"

void fs_interrupt(struct fs *fs)
{
    mutex_lock(&fs->lock);
    fs->interrupted = true;
    condition_wake_all(&fs->changed);
    mutex_unlock(&fs->lock);
}

int explain_obstacle(int result, struct error *error)
{
    if (result == -EROFS)
        return FAIL(error, EROFS, "the pool is mounted read-only");
    if (result == -EOUTAGE)
        return FAIL(error, EOUTAGE,
                    "more than two drives do not answer; the pool goes on by itself when they return; see 'adaptfs "
                    "status'");
    return result ? FAIL(error, -result, "the pool has stopped writing (%s); see 'adaptfs status'", error_text(result))
                  : 0;
}

int check_running(struct fs *fs, struct error *error)
{
    int result = explain_obstacle(fs_obstacle(fs), error);
    if (result == 0 && fs->interrupted)
        return FAIL(error, EINTR, "the pool is being unmounted; the work goes on at the next mount");
    return result;
}

static int wait_while(struct fs *fs, bool (*is_busy)(struct fs *fs), struct error *error)
{
    int result;
    wake_keeper(fs);
    while ((result = check_running(fs, error)) == 0 && is_busy(fs))
        wait_for_change(fs);
    return result;
}

static int store_everything(struct fs *fs, struct error *error)
{
    int result = check_running(fs, error);
    result = result ? result : wait_for_checkpoint(fs);
    /* The next checkpoint flushes the patches, and frees their images. */
    if (result == 0 && fs->txg.holds_images)
        result = wait_for_checkpoint(fs);
    return fs->interrupted && result ? check_running(fs, error) : explain_obstacle(result, error);
}

static bool has_work_due(struct fs *fs)
{
    return fs->meta->demand.truncations_due || fs->meta->demand.reshapes_due ||
           (has_conversions_due(fs) && !fs->keeper->conversions_stuck);
}

static void take_grown_drives(struct fs *fs)
{
    bool grown = fs->writable && pool_grow(fs->pool);
    mutex_lock(&fs->lock);
    if (grown)
        start_reshaping_all(fs);
    mutex_unlock(&fs->lock);
}

static int sync_locked(struct fs *fs, struct error *error)
{
    int result = store_everything(fs, error);
    fs->keeper->conversions_stuck = false;
    if (result == 0 && (has_work_due(fs) || fs->store.tables[LAYER_ACTIVE].rows.count > 0)) {
        result = wait_while(fs, has_work_due, error);
        result = result ? result : store_everything(fs, error);
    }
    if (result == 0 && fs->keeper->reshape_result != 0)
        result =
            FAIL(error, ENOSPC, "there is no room to give some files their new policy; free some, and set it again");
    fs->keeper->reshape_result = 0;
    return result;
}

int fs_sync(struct fs *fs, struct error *error)
{
    take_grown_drives(fs);
    mutex_lock(&fs->lock);
    fs->keeper->hurry++;
    fs->keeper->next_job_ns = 0;
    int result = fs->writable ? sync_locked(fs, error) : 0;
    fs->keeper->hurry--;
    mutex_unlock(&fs->lock);
    return result;
}

static int wait_for_scrub(struct fs *fs, struct error *error)
{
    uint64_t ended = fs->keeper->scrub_events, cancelled = fs->keeper->scrubs_cancelled;
    int result = 0;
    job_resume(fs, scrub_step);
    while (ended == fs->keeper->scrub_events && (result = check_running(fs, error)) == 0) {
        if (cancelled != fs->keeper->scrubs_cancelled)
            return FAIL(error, ECANCELED, "the scrub was cancelled");
        wait_for_change(fs);
    }
    return result;
}

int fs_scrub(struct fs *fs, struct error *error)
{
    mutex_lock(&fs->lock);
    int result = explain_obstacle(turn_take(fs), error);
    if (result == 0) {
        if ((result = check_running(fs, error)) == 0 && !fs->jobs.scrub.active) {
            fs->jobs.scrub = (struct walk){.active = true};
            fs->jobs.scrub_repaired_bytes = fs->jobs.scrub_lost_bytes = 0;
            note_progress(fs);
        }
        turn_give(fs);
    }
    result = result ? result : wait_for_scrub(fs, error);
    mutex_unlock(&fs->lock);
    return result;
}

static bool drives_are_changing(struct fs *fs)
{
    struct health health = pool_health(fs->pool);
    return health.working != health.whole || health.leaving || health.suspended || fs->jobs.reshape.active;
}

/* Before the command has changed anything, so that a pause or a cancellation of its own job is not undone. */
static void start_afresh(struct fs *fs)
{
    fs->keeper->drain_result = 0;
    job_resume(fs, resync_step);
    job_resume(fs, reshape_step);
}

static int wait_for_drives(struct fs *fs, bool reshapes, struct error *error)
{
    mutex_lock(&fs->lock);
    uint64_t losses = fs->keeper->resync_losses;
    if (reshapes && fs->keeper->drain_result != -ECANCELED)
        start_reshaping_all(fs);
    int result = wait_while(fs, drives_are_changing, error);
    result = result ? result : store_everything(fs, error);
    if (result == 0 && fs->keeper->drain_result == -ECANCELED)
        result = FAIL(error, ECANCELED, "the job was cancelled, and all the drives stay in the pool");
    else if (result == 0 && fs->keeper->drain_result != 0)
        result = FAIL(error, ENOSPC,
                      "the drive could not be emptied, and stays in the pool: the others lack room, or "
                      "it holds parts of damaged files; see 'adaptfs status'");
    else if (result == 0 && losses != fs->keeper->resync_losses && next_damaged(fs, ROOT_INO))
        result = FAIL(error, EIO,
                      "the drive is in use now, but parts of some files could not be rebuilt; 'adaptfs "
                      "status' names them");
    mutex_unlock(&fs->lock);
    return result;
}

/* On success, end_change must follow. */
static int begin_change(struct fs *fs, struct error *error)
{
    int result = explain_obstacle(pool_await(fs->pool), error);
    mutex_lock(&fs->lock);
    result = result ? result : explain_obstacle(membership_take(fs), error);
    if (result == 0 && (result = check_running(fs, error)) != 0)
        membership_give(fs);
    if (result == 0)
        start_afresh(fs);
    mutex_unlock(&fs->lock);
    return result;
}

/* If the change has begun well, waits for the work that follows from it. */
static int end_change(struct fs *fs, int result, struct error *error)
{
    mutex_lock(&fs->lock);
    membership_give(fs);
    mutex_unlock(&fs->lock);
    return result ? result : wait_for_drives(fs, true, error);
}

static int probe_newcomer(struct fs *fs, const struct newcomer *newcomer, struct probes *probes, struct error *error)
{
    return pool_probe_newcomer(fs->pool, newcomer->name, newcomer->force, probes, error);
}

static int vet(const struct newcomer *newcomer, struct probes *probes, uint64_t least_bytes, struct error *error)
{
    return newcomer->vet ? newcomer->vet(newcomer->state, probes->items[0].drive, least_bytes, error) : 0;
}

static int check_filled(struct fs *fs, const char *name, struct error *error)
{
    int member = pool_find_member(fs->pool, name);
    if (member < 0)
        return FAIL(error, EIO, "%s failed while it was being filled, so the old drive stays in the pool", name);
    if (pool_health(fs->pool).whole & MEMBER_BIT(member))
        return 0;
    return FAIL(error, EIO, "%s failed while it was being filled; see 'adaptfs status'", name);
}

static struct member_record record_of(struct fs *fs, unsigned member)
{
    mutex_lock(&fs->pool->lock);
    struct member_record record = fs->pool->root.records[member];
    mutex_unlock(&fs->pool->lock);
    return record;
}

/* The failure of any replacement keeps all the drives that were leaving. */
static int check_gone(struct fs *fs, const struct member_record *old, struct error *error)
{
    mutex_lock(&fs->pool->lock);
    bool is_gone = member_with_uuid(&fs->pool->root, old->uuid) < 0;
    mutex_unlock(&fs->pool->lock);
    return is_gone ? 0
                   : FAIL(error, EIO, "%s stays in the pool, because a new drive has failed; see 'adaptfs status'",
                          old->name);
}

int fs_add_drive(struct fs *fs, const struct newcomer *newcomer, struct error *error)
{
    struct probes probes = {0};
    int result = begin_change(fs, error);
    if (result != 0)
        return result;
    result = probe_newcomer(fs, newcomer, &probes, error);
    result = result ? result : vet(newcomer, &probes, MIN_DRIVE_BYTES, error);
    result = result ? result : pool_add(fs->pool, probes.items, 0, error);
    probes_free(&probes);
    return end_change(fs, result, error);
}

static int find_drive(struct fs *fs, const char *name, struct error *error)
{
    int member = pool_find_member(fs->pool, name);
    return member >= 0 ? member
                       : FAIL(error, ENOENT, "the pool has no drive named '%s'; 'adaptfs status' lists them", name);
}

static int refuse_for_room(const char *name, struct error *error)
{
    return FAIL(error, ENOSPC,
                "the other drives would have no room for what %s holds; add a drive or delete files first", name);
}

/* A drive that still works stays until it has been emptied, so the pool is never short of one. */
static int replace(struct fs *fs, unsigned member, const char *old_name, const struct newcomer *newcomer,
                   struct probes *probes, struct error *error)
{
    uint64_t new_bytes = probes->items[0].drive->whole_bytes;
    struct member_record old = record_of(fs, member);
    bool as_large = drive_chunks(new_bytes) >= drive_chunks(old.size_bytes);
    if (!as_large && !pool_fits_without(fs->pool, member, new_bytes, default_width(fs->pool)))
        return refuse_for_room(old_name, error);
    /* A frame takes a little of the new drive, which the old one has rarely used. */
    bool takes_over = old.state == MEMBER_FAILED && as_large && !old.leaving;
    int result =
        vet(newcomer, probes, takes_over ? pool_least_successor_bytes(fs->pool, member) : MIN_DRIVE_BYTES, error);
    if (result != 0)
        return result;
    return takes_over ? pool_take_over(fs->pool, member, probes->items, error)
                      : pool_add(fs->pool, probes->items, MEMBER_BIT(member), error);
}

int fs_replace_drive(struct fs *fs, const char *old_name, const struct newcomer *newcomer, struct error *error)
{
    struct probes probes = {0};
    int result = begin_change(fs, error);
    if (result != 0)
        return result;
    int member = find_drive(fs, old_name, error);
    struct member_record old = record_of(fs, (unsigned)MAX(member, 0));
    result = member < 0 ? member : probe_newcomer(fs, newcomer, &probes, error);
    result = result ? result : replace(fs, (unsigned)member, old_name, newcomer, &probes, error);
    probes_free(&probes);
    result = end_change(fs, result, error);
    result = result ? result : check_filled(fs, newcomer->name, error);
    return result ? result : check_gone(fs, &old, error);
}

static int start_removal(struct fs *fs, unsigned member, const char *name, struct error *error)
{
    struct health health = pool_health(fs->pool);
    member_set staying = health.members & ~health.leaving & ~MEMBER_BIT(member);
    if (count_bits(staying) < MIN_MEMBERS)
        return FAIL(error, EINVAL, "a pool needs at least %d drives; use 'adaptfs drive replace' instead", MIN_MEMBERS);
    if (2 * count_bits(staying & health.whole) <= count_bits(staying))
        return FAIL(error, EINVAL, "without %s, too few of the drives would be working; replace the failed ones first",
                    name);
    if (!pool_fits_without(fs->pool, member, 0, default_width_on(staying)))
        return refuse_for_room(name, error);
    int result = pool_set_leaving(fs->pool, MEMBER_BIT(member), true);
    return result ? FAIL(error, -result, "cannot write the drives' labels: %s", error_text(result)) : 0;
}

int fs_remove_drive(struct fs *fs, const char *name, struct error *error)
{
    int result = fs_sync(fs, error); /* so that the room is judged by all that has been written */
    result = result ? result : begin_change(fs, error);
    if (result != 0)
        return result;
    int member = find_drive(fs, name, error);
    struct member_record old = record_of(fs, (unsigned)MAX(member, 0));
    result = end_change(fs, member < 0 ? member : start_removal(fs, (unsigned)member, name, error), error);
    return result ? result : check_gone(fs, &old, error);
}

int fs_resync(struct fs *fs, struct error *error)
{
    mutex_lock(&fs->lock);
    start_afresh(fs);
    mutex_unlock(&fs->lock);
    take_grown_drives(fs);
    pool_look_for_members(fs->pool);
    int result = wait_for_drives(fs, false, error);
    mutex_lock(&fs->pool->lock);
    struct health health = pool_health_locked(fs->pool);
    for_each_member (member, result ? 0 : health.members & ~health.working)
        result = FAIL(error, ENXIO,
                      "drive %s %s, so the data still lacks its full protection; bring it back, or run "
                      "'adaptfs drive replace'",
                      fs->pool->root.records[member].name, fault_text(fs->pool->root.records[member].fault));
    mutex_unlock(&fs->pool->lock);
    return result;
}
