/*
 * Carrying out a plan, in steps. A plan is not kept across mounts: what was learned is, and gives the moves that are
 * still worth making.
 *
 * Nothing is overwritten while the root refers to it, so chunks trade places in two checkpoints: they move to free
 * space on their new drives, and then settle in the slots that this has freed.
 */
#include "fs/learn/hooks.h"
#include "fs/learn/learner.h"

#include "fs/jobs/keeper.h"
#include "fs/jobs/wish.h"
#include "fs/learn/move.h"
#include "fs/txg/checkpoint.h"
#include "policy/planner/planner.h"

#define STEP_NS (500 * NS_PER_MS)

/* Read and written, in one step. While users are busy, a step that nobody asked for is this many times smaller. */
enum { DRIVE_STEP_BYTES = 16 << 20, POOL_STEP_BYTES = 64 << 20, BUSY_DIVISOR = 8 };

struct step {
    uint64_t drive_bytes[MAX_MEMBERS], pool_bytes;
    uint64_t divisor;
    unsigned wishes;
};

/* Restoring protection, and emptying or filling a drive, come first. */
static bool drives_are_settled(struct fs *fs)
{
    struct health health = pool_health(fs->pool);
    return health.whole == health.members && !health.leaving && !fs->jobs.reshape.active;
}

bool migration_may_start(struct fs *fs)
{
    const struct migration *migration = &fs->learner->migration;
    return migration->moves.count == 0 && !migration->asked_for && !fs_failure(fs) && drives_are_settled(fs);
}

void migration_start(struct fs *fs, struct planned_moves *moves, bool asked_for)
{
    fs->learner->migration = (struct migration){.moves = *moves, .asked_for = asked_for};
    *moves = (struct planned_moves){0};
    wake_keeper(fs);
}

static void migration_end(struct fs *fs, int result)
{
    struct migration *migration = &fs->learner->migration;
    ARRAY_FREE(&migration->moves);
    migration->next = migration->next_unsettled = 0;
    migration->result = result;
    condition_wake_all(&fs->changed);
}

/* Returns whether the step has room for more. */
static bool charge(struct step *step, const struct planned_move *move)
{
    uint64_t settling_bytes = move->slot ? 2ULL * move->bytes : 0;
    step->drive_bytes[move->from] += move->bytes;
    step->drive_bytes[move->to] += move->bytes + settling_bytes;
    step->pool_bytes += 2ULL * move->bytes + settling_bytes;
    return MAX(step->drive_bytes[move->from], step->drive_bytes[move->to]) * step->divisor < DRIVE_STEP_BYTES &&
           step->pool_bytes * step->divisor < POOL_STEP_BYTES;
}

/* A chunk that is not on `member`, where the plan expects it, is left alone. */
static int wish_if_on(struct fs *fs, struct step *step, unsigned member, struct chunk_move move)
{
    struct stripe_key where;
    struct record record;
    int result = find_stored_chunk(fs, move.ino, move.chunk, &where, &record);
    if (result != 0)
        return result == -ENOENT ? 0 : result;
    for (unsigned copy = 0; copy < stripe_copies(&record.stripe); copy++) {
        if (place_member(record.stripe.chunks[move.chunk - where.first_chunk].copies[copy]) != member)
            continue;
        result = wish_move(fs, move);
        step->wishes += result == 0;
    }
    return result;
}

static bool same_segment(const struct planned_move *a, const struct planned_move *b)
{
    return a->ino == b->ino && a->segment_chunk == b->segment_chunk;
}

/* Parity needs no wish: it makes way by itself. */
static int wish_to_move(struct fs *fs, struct migration *migration, struct step *step)
{
    int result = 0;
    for (bool has_room = true; result == 0 && migration->next < migration->moves.count;) {
        const struct planned_move *move = &migration->moves.items[migration->next];
        if (!has_room && !same_segment(move, move - 1))
            break;
        struct chunk_move wish = {move->ino, move->chunk, place_at(move->to, 0), .afresh = move->from == move->to};
        result = move->is_parity ? 0 : wish_if_on(fs, step, move->from, wish);
        migration->next += result == 0;
        has_room &= charge(step, move) && step->wishes < MAX_WISHES;
    }
    return result;
}

static bool partner_may_be_left(const struct migration *migration, const struct planned_move *move)
{
    const struct planned_move *next = &migration->moves.items[migration->next];
    return migration->next < migration->moves.count && next->ino == move->ino &&
           next->segment_chunk <= move->segment_chunk + TRADE_REACH_CHUNKS;
}

static int wish_to_settle(struct fs *fs, struct migration *migration, struct step *step)
{
    int result = 0;
    while (result == 0 && migration->next_unsettled < migration->next) {
        const struct planned_move *move = &migration->moves.items[migration->next_unsettled];
        if (partner_may_be_left(migration, move))
            break;
        struct chunk_move wish = {move->ino, move->chunk, move->slot, .exact = true};
        result = move->slot ? wish_if_on(fs, step, move->to, wish) : 0;
        migration->next_unsettled += result == 0;
    }
    return result;
}

/* Has a checkpoint grant the wishes that were made, and returns what is left of their `result`. */
static int grant(struct fs *fs, struct step *step, int result)
{
    if (step->wishes == 0)
        return result;
    step->wishes = 0;
    int failure = checkpoint(fs);
    /* The room that was promised to these wishes is free again. */
    return failure || result == -ENOSPC ? failure : result;
}

int migrate_step(struct fs *fs)
{
    struct migration *migration = fs->learner ? &fs->learner->migration : NULL;
    uint64_t start_ns = monotonic_ns();
    if (!migration || migration->moves.count == 0 || start_ns < migration->next_step_ns)
        return 0;
    struct step step = {.divisor = users_are_busy(fs) && !migration->asked_for ? BUSY_DIVISOR : 1};
    int result = drives_are_settled(fs) ? grant(fs, &step, wish_to_move(fs, migration, &step)) : -EBUSY;
    result = result ? result : grant(fs, &step, wish_to_settle(fs, migration, &step));
    migration->next_step_ns = start_ns + STEP_NS;
    if (result != 0 || migration->next_unsettled == migration->moves.count)
        migration_end(fs, result);
    return fs_failure(fs) ? fs_failure(fs) : 1;
}

bool describe_migration(struct fs *fs, struct job_status *status)
{
    struct learning_status learning = learning_status(fs);
    *status =
        (struct job_status){"migration", .done_bytes = learning.bytes_moved, .total_bytes = learning.bytes_to_move};
    return learning.bytes_to_move > 0;
}

int cancel_migration(struct fs *fs)
{
    migration_end(fs, -ECANCELED);
    return 0;
}

static int explain(struct fs *fs, int result, struct error *error)
{
    int obstacle = explain_obstacle(fs_obstacle(fs), error);
    if (obstacle != 0)
        return obstacle;
    if (fs->interrupted)
        return FAIL(error, EINTR, "the pool is being unmounted; apply the plan again after the next mount");
    if (result == -ECANCELED)
        return FAIL(error, ECANCELED, "the migration was cancelled");
    if (result == -EBUSY)
        return FAIL(error, EBUSY,
                    "nothing is moved while a drive is out, or being filled or emptied; see 'adaptfs status'");
    if (result == -ENOSPC)
        return FAIL(error, ENOSPC, "there is no room for the rest of the moves; free some, and apply the plan again");
    return result ? FAIL(error, -result, "cannot move the chunks: %s", error_text(result)) : 0;
}

/* Waits for any earlier plan, since the next must start from where that one leaves the chunks. */
static int take_turn(struct fs *fs, struct error *error)
{
    struct migration *migration = &fs->learner->migration;
    int result;
    job_resume(fs, migrate_step);
    while ((result = explain(fs, drives_are_settled(fs) ? 0 : -EBUSY, error)) == 0 && !migration_may_start(fs))
        wait_for_change(fs);
    migration->asked_for |= result == 0;
    return result;
}

static int carry_out(struct fs *fs, const struct planned_moves *moves, struct error *error)
{
    struct migration *migration = &fs->learner->migration;
    struct planned_moves copy = {0};
    if (ARRAY_RESERVE(&copy, moves->count) != 0)
        return FAIL(error, ENOMEM, "out of memory");
    for (; copy.count < moves->count; copy.count++)
        copy.items[copy.count] = moves->items[copy.count];
    migration_start(fs, &copy, true);
    while (migration->moves.count > 0 && !fs_obstacle(fs) && !fs->interrupted)
        wait_for_change(fs);
    return explain(fs, migration->result, error);
}

int fs_apply_plan(struct fs *fs, const struct miner_kind *miner, struct layout_plan *plan, uint64_t *moved,
                  struct error *error)
{
    *plan = (struct layout_plan){0};
    mutex_lock(&fs->lock);
    int result = take_turn(fs, error);
    uint64_t moves_before = fs->jobs.moves;
    mutex_unlock(&fs->lock);
    if (result != 0)
        return result;
    result = fs_plan(fs, miner, plan, error);
    mutex_lock(&fs->lock);
    result = result ? result : carry_out(fs, &plan->moves, error);
    *moved = fs->jobs.moves - moves_before;
    fs->learner->migration.asked_for = false;
    condition_wake_all(&fs->changed);
    mutex_unlock(&fs->lock);
    return result;
}
