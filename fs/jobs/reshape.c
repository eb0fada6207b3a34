#include "fs/jobs/reshape.h"

#include "fs/jobs/keeper.h"
#include "fs/jobs/wish.h"
#include "fs/meta/inode.h"
#include "fs/stripes/layout.h"
#include "fs/txg/checkpoint.h"
#include "raid/pool/membership.h"
#include "raid/pool/room.h"

enum { RECORDS_PER_STEP = 2048, UNEVEN_FROM_SLOTS = 32, UNEVEN_FROM_SHARE = 50, NEARLY_FULL_PERCENT = 90 };

struct step {
    struct health health;
    bool rebalances;
    unsigned wishes, records;
    uint64_t blocks;
    int64_t free_slots[MAX_MEMBERS]; /* as they will be once the wishes are granted */
    int64_t uneven_slots[MAX_MEMBERS];
    member_set nearly_full;
};

static uint64_t blocks_on(struct pool *pool, member_set members)
{
    uint64_t blocks = 0;
    mutex_lock(&pool->lock);
    for_each_member (member, members)
        blocks += pool->members[member].space.used_blocks;
    mutex_unlock(&pool->lock);
    return blocks;
}

void start_reshaping_all(struct fs *fs)
{
    fs->jobs.reshape = (struct walk){.active = true};
    fs->keeper->reshape_began = false;
    fs->keeper->reshape_rounds++;
    note_progress(fs);
}

static struct step begin_step(struct fs *fs, bool rebalances)
{
    struct step step = {.rebalances = rebalances};
    mutex_lock(&fs->pool->lock);
    step.health = pool_health_locked(fs->pool);
    for_each_member (member, step.health.members) {
        const struct space *space = &fs->pool->members[member].space;
        step.free_slots[member] = (int64_t)(space->slots - space->used_slots);
        step.nearly_full |= (member_set)(space->used_slots > space->slots / 100 * NEARLY_FULL_PERCENT) << member;
        step.uneven_slots[member] =
            (int64_t)CLAMP(space->used_slots / UNEVEN_FROM_SHARE, UNEVEN_FROM_SLOTS, space->slots);
    }
    mutex_unlock(&fs->pool->lock);
    return step;
}

static int extreme_member(const struct step *step, member_set among, int sign)
{
    int best = -1;
    for_each_member (member, among)
        if (best < 0 || (step->free_slots[member] - step->free_slots[best]) * sign > 0)
            best = (int)member;
    return best;
}

/* The drive that should give up its piece to a much emptier one, which is of its own kind unless it is nearly full. */
static member_set crowded_member(struct step *step, const struct stripe *stripe)
{
    member_set own = stripe_members(stripe) & step->health.members;
    int from = extreme_member(step, own, -1);
    if (!step->rebalances || from < 0 || stripe_data_blocks(stripe) < CHUNK_BLOCKS)
        return 0;
    member_set same_kind = step->health.ssds & MEMBER_BIT(from) ? step->health.ssds : ~step->health.ssds;
    member_set kinds = step->nearly_full & MEMBER_BIT(from) ? step->health.members : same_kind;
    int to = extreme_member(step, step->health.whole & ~step->health.leaving & kinds & ~own, 1);
    if (to < 0 || step->free_slots[to] - step->free_slots[from] < step->uneven_slots[from])
        return 0;
    step->free_slots[from]++;
    step->free_slots[to]--;
    return MEMBER_BIT(from);
}

static bool is_too_narrow(struct fs *fs, const struct stripe *stripe)
{
    return stripe->level == LEVEL_PARITY && stripe->segment_width < stripe->width &&
           stripe->segment_width < widest_segment(fs->pool, stripe->width, stripe->spares);
}

static int reshape_stripe(struct fs *fs, struct step *step, const struct inode *inode, struct item item)
{
    struct record record;
    int result = record_decode(item.value, &record);
    if (result != 0)
        return result;
    struct stripe_key where = {inode->ino, key_id(item.key, 1), record.stripe.width};
    bool must =
        stripe_members(&record.stripe) & step->health.leaving || breaks_policy(fs, inode, where.first_chunk, &record);
    struct wish wish = {.convert = true, .rethink = is_too_narrow(fs, &record.stripe)};
    wish.avoided = must || wish.rethink ? 0 : crowded_member(step, &record.stripe);
    step->blocks += stripe_data_blocks(&record.stripe);
    if (!must && !wish.rethink && !wish.avoided)
        return 0;
    struct dirty *dirty;
    result = wish_for(fs, where, true, &dirty);
    if (result == 0)
        dirty->wish = wish;
    step->wishes += result == 0;
    return result == -ENOSPC && !must && step->wishes == 0 ? 0 : result;
}

/* Goes on from `*chunk`. -EMORE if the step ends before the file does. */
static int reshape_file(struct fs *fs, struct step *step, uint64_t ino, uint64_t *chunk)
{
    struct inode inode;
    int result = inode_get(fs, ino, &inode);
    step->records++;
    if (result != 0 || !S_ISREG(inode.mode))
        return result == -ESTALE ? 0 : result;
    if ((result = restripe_step(fs, &inode)) != 0 && !(result == -ENOSPC && step->rebalances) && result != -ELOST)
        return result > 0 ? -EMORE : result;
    struct key key = key_of_pair(KEY_STRIPE, ino, *chunk);
    for (struct item item; (result = store_next(&fs->store, &key, PREFIX_OF_INODE, &item)) == 0; step->records++) {
        *chunk = key_id(item.key, 1);
        if (step->records >= RECORDS_PER_STEP || step->wishes >= wishes_per_step(fs))
            return -EMORE;
        if ((result = reshape_stripe(fs, step, &inode, item)) != 0)
            return result;
    }
    return result == -ENOENT ? 0 : result;
}

/* Lack of room is final only when a checkpoint has just freed what it could, and still nothing fits. */
static bool is_out_of_room(struct fs *fs, const struct step *step, int result)
{
    bool stuck = result == -ENOSPC && step->wishes == 0;
    fs->keeper->reshape_stalls = stuck ? fs->keeper->reshape_stalls + 1 : 0;
    return fs->keeper->reshape_stalls > 3;
}

static int end_step(struct fs *fs, const struct step *step, int result)
{
    if (result != 0 && result != -EMORE && result != -ENOSPC)
        return result;
    note_progress(fs);
    result = step->wishes > 0 || result == -ENOSPC ? checkpoint(fs) : 0;
    return result ? result : 1;
}

/* How far a marked file has got. It is stored only once the wishes are granted, since the log does not hold those. */
struct mark {
    uint64_t ino, chunk;
    bool done;
};

static void store_marks(struct fs *fs, const struct mark *marks, size_t count)
{
    for (const struct mark *mark = marks; mark < marks + count; mark++) {
        struct key key = key_of(KEY_RESHAPE, mark->ino);
        struct inode inode;
        if (mark->done || inode_get(fs, mark->ino, &inode) != 0)
            store_delete(&fs->store, &key);
        else
            store_put_number(&fs->store, &key, mark->chunk);
    }
}

static int reshape_marked_files(struct fs *fs)
{
    /* What was dirty or in flight when the policy was set is stored first, so that the walk meets every stripe. */
    if (fs->meta->demand.policy_changes != fs->keeper->policy_changes_stored) {
        fs->keeper->policy_changes_stored = fs->meta->demand.policy_changes;
        int failure = checkpoint(fs);
        if (failure != 0)
            return failure;
    }
    struct step step = begin_step(fs, false);
    struct mark marks[MAX_WISHES];
    struct key key = key_of(KEY_RESHAPE, 0);
    size_t count = 0;
    uint64_t policy_changes = fs->meta->demand.policy_changes;
    int result = 0;
    for (struct item item;
         result == 0 && count < COUNT_OF(marks) && store_next(&fs->store, &key, PREFIX_OF_KIND, &item) == 0;) {
        struct mark *mark = &marks[count++];
        struct reader in = reader_of(item.value.bytes, item.value.length);
        *mark = (struct mark){key_id(item.key, 0), get_number(&in, 8), false};
        result = reshape_file(fs, &step, mark->ino, &mark->chunk);
        bool gives_up = is_out_of_room(fs, &step, result);
        mark->done = result == 0 || gives_up;
        fs->keeper->reshape_result = gives_up ? -ENOSPC : fs->keeper->reshape_result;
    }
    fs->meta->demand.reshapes_due = count > 0;
    result = count > 0 ? end_step(fs, &step, result) : 0;
    /* A policy that was set meanwhile has to start from the beginning. */
    if (result > 0 && policy_changes == fs->meta->demand.policy_changes)
        store_marks(fs, marks, count);
    return result;
}

static int give_up_on_leaving(struct fs *fs, member_set leaving, int why)
{
    log_event(LOG_ERR, "a drive could not be emptied (%s), and stays in the pool", error_text(why));
    fs->keeper->drain_result = why;
    mutex_unlock(&fs->lock);
    int result = pool_set_leaving(fs->pool, leaving, false);
    mutex_lock(&fs->lock);
    return result;
}

static int drop_drives(struct fs *fs, member_set leaving)
{
    int result = membership_take(fs);
    if (result != 0)
        return result;
    mutex_unlock(&fs->lock);
    result = pool_drop(fs->pool, leaving);
    mutex_lock(&fs->lock);
    membership_give(fs);
    return result;
}

/* Two checkpoints move the metadata and the log off the drives that are leaving, and free the last images there. */
static int end_pass(struct fs *fs)
{
    member_set leaving = pool_health(fs->pool).leaving;
    uint64_t rounds = fs->keeper->reshape_rounds;
    int result = 0;
    for (int count = 0; leaving && result == 0 && (count < 2 || fs->txg.runs.long_merge.reader) && !fs->stopping;
         count++)
        result = checkpoint(fs);
    if (result != 0 || fs->stopping || rounds != fs->keeper->reshape_rounds ||
        pool_health(fs->pool).leaving != fs->keeper->leaving)
        return result ? result : 1;
    uint64_t left = blocks_on(fs->pool, leaving);
    if (left > 0 && left < fs->keeper->leaving_blocks) {
        start_reshaping_all(fs);
        return 1;
    }
    if (leaving)
        result = left == 0 ? drop_drives(fs, leaving) : give_up_on_leaving(fs, leaving, -ENOSPC);
    fs->jobs.reshape.active = rounds != fs->keeper->reshape_rounds;
    note_progress(fs);
    return result ? result : 1;
}

/* The checkpoint stores what is dirty, so that the walk meets every stripe. */
static int begin_pass(struct fs *fs)
{
    member_set leaving = pool_health(fs->pool).leaving;
    fs->keeper->reshape_began = true;
    fs->keeper->leaving = leaving;
    /* A pass that a remount cut short says nothing about whether another would get further. */
    fs->keeper->leaving_blocks = fs->jobs.reshape.ino ? UINT64_MAX : blocks_on(fs->pool, leaving);
    if (leaving)
        runs_cancel_merge(&fs->txg.runs);
    int result = checkpoint(fs);
    return result ? result : 1;
}

static int reshape_all(struct fs *fs)
{
    struct step step = begin_step(fs, true);
    struct walk walk = fs->jobs.reshape;
    uint64_t rounds = fs->keeper->reshape_rounds;
    int result = 0;
    while (result == 0 && step.records < RECORDS_PER_STEP) {
        struct key key = key_of(KEY_INODE, walk.ino);
        struct item item;
        if ((result = store_next(&fs->store, &key, PREFIX_OF_KIND, &item)) != 0)
            break;
        walk.chunk = key_id(item.key, 0) == walk.ino ? walk.chunk : 0;
        walk.ino = key_id(item.key, 0);
        result = reshape_file(fs, &step, walk.ino, &walk.chunk);
        if (result == 0 || is_out_of_room(fs, &step, result))
            walk = (struct walk){true, walk.ino + 1, 0, walk.blocks_done};
    }
    bool at_end = result == -ENOENT;
    result = end_step(fs, &step, at_end ? 0 : result);
    if (result < 0 || rounds != fs->keeper->reshape_rounds)
        return result;
    walk.blocks_done += step.blocks;
    fs->jobs.reshape = walk;
    return at_end ? end_pass(fs) : 1;
}

/* The pool changes both of these by itself: when a replacement fails, and when a drive is back without a resync. */
static bool needs_a_new_pass(struct fs *fs)
{
    struct health health = pool_health(fs->pool);
    bool is_restored = health.restorations != fs->keeper->restorations;
    fs->keeper->restorations = health.restorations;
    if (!fs->jobs.reshape.active)
        return is_restored || health.leaving;
    return is_restored || (fs->keeper->reshape_began && health.leaving != fs->keeper->leaving);
}

int apply_policies_step(struct fs *fs)
{
    return fs->meta->demand.reshapes_due ? reshape_marked_files(fs) : 0;
}

int reshape_step(struct fs *fs)
{
    if (needs_a_new_pass(fs))
        start_reshaping_all(fs);
    if (!fs->jobs.reshape.active)
        return 0;
    return fs->keeper->reshape_began ? reshape_all(fs) : begin_pass(fs);
}

bool describe_reshape(struct fs *fs, struct job_status *status)
{
    struct health health = pool_health(fs->pool);
    const char *name = !health.leaving ? "rebalance" : has_replacement(fs, health.whole) ? "replace" : "remove";
    return describe_walk(fs, &fs->jobs.reshape, name, status) || health.leaving;
}

int cancel_reshape(struct fs *fs)
{
    int result = membership_take(fs);
    if (result != 0)
        return result;
    member_set leaving = pool_health(fs->pool).leaving;
    fs->keeper->drain_result = -ECANCELED;
    fs->jobs.reshape.active = false;
    mutex_unlock(&fs->lock);
    result = leaving ? pool_set_leaving(fs->pool, leaving, false) : 0;
    mutex_lock(&fs->lock);
    membership_give(fs);
    return result;
}
