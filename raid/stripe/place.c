#include "raid/stripe/place.h"

#include "raid/pool/outage.h"
#include "raid/pool/room.h"
#include "raid/pool/spread.h"

enum { SMALL_RUN_BLOCKS = 512 };

struct placing {
    struct pool *pool;
    const struct stripe *old;
    struct stripe *stripe;
    const struct shape *shape;
    chunk_set staying, changed;
    member_set barred; /* nothing stays on these, or goes there */
    member_set homes;  /* a piece that is written anew may return to these */
    member_set preferred;
};

/* One of a set of pieces that guard one another. */
struct slot {
    place *where;
    unsigned blocks;
    enum stream stream;
    bool is_parity;
    int member; /* -1 until it is decided */
};

static member_set member_of(place where)
{
    return where ? MEMBER_BIT(place_member(where)) : 0;
}

static enum stream stream_for(const struct placing *placing, unsigned blocks, bool is_spare)
{
    if (is_spare)
        return blocks < CHUNK_BLOCKS ? STREAM_METADATA : STREAM_SPARE;
    return blocks < CHUNK_BLOCKS || placing->shape->small ? STREAM_SMALL : STREAM_DATA;
}

static struct slot slot_for(const struct placing *placing, place *where, unsigned blocks, bool is_spare)
{
    *where = 0;
    return (struct slot){where, blocks, stream_for(placing, blocks, is_spare), false, -1};
}

/* The members that cannot take a further piece of a set which has pieces on `taken`. */
static member_set ruled_out(const struct placing *placing, member_set taken)
{
    return spread_excludes(placing->pool, taken) | placing->barred;
}

/* Puts the slot on the drive of `old`, and in its very blocks if `keep`, unless that drive is taken or unfit. */
static bool settle(const struct placing *placing, struct slot *slot, place old, bool keep, member_set *taken)
{
    member_set member = member_of(old) & ~ruled_out(placing, *taken);
    if (slot->member >= 0 || !(keep ? member : member & placing->homes))
        return false;
    slot->member = (int)place_member(old);
    *slot->where = keep ? old : 0;
    *taken |= member;
    return true;
}

static bool may_stay(const struct placing *placing, unsigned chunk)
{
    return placing->staying >> chunk & 1;
}

static place old_copy(const struct placing *placing, unsigned chunk, unsigned copy)
{
    const struct stripe *old = placing->old;
    return old && old->chunks[chunk].blocks && copy < stripe_copies(old) ? old->chunks[chunk].copies[copy] : 0;
}

static void steer(const struct placing *placing, struct slot *slot, unsigned chunk, member_set *taken)
{
    if (!(placing->shape->steered >> chunk & 1))
        return;
    place target = placing->shape->targets[chunk];
    struct space *space = &placing->pool->members[place_member(target)].space;
    if (placing->shape->exact >> chunk & 1 && space_has_free_slot(space, place_block(target)) &&
        settle(placing, slot, target, false, taken) && space_claim(space, place_block(target), slot->blocks) == 0)
        *slot->where = target;
    for (unsigned copy = 0; copy < MAX_COPIES; copy++)
        if (member_of(old_copy(placing, chunk, copy)) == member_of(target))
            settle(placing, slot, old_copy(placing, chunk, copy), may_stay(placing, chunk), taken);
    settle(placing, slot, target, false, taken);
}

static int longest_without_parity(const struct pool *pool, member_set among)
{
    int best = -1;
    for_each_member (member, among)
        if (best < 0 || pool->members[member].last_parity_turn < pool->members[best].last_parity_turn)
            best = (int)member;
    return best;
}

/* Drives take turns at parity, so that a sequential read finds data on all of them. */
static void share_out(struct pool *pool, struct slot *slots, unsigned count, member_set chosen)
{
    for (struct slot *slot = slots + count; slot-- > slots;) {
        if (slot->member >= 0)
            continue;
        slot->member = longest_without_parity(pool, chosen);
        assert(slot->member >= 0);
        chosen &= ~MEMBER_BIT(slot->member);
        if (slot->is_parity)
            pool->members[slot->member].last_parity_turn = ++pool->parity_turn;
    }
}

/* Finds drives for the slots that have none, away from `shunned` if it can, and blocks for all that need them. */
static int fill_slots(struct placing *placing, struct slot *slots, unsigned count, member_set taken, member_set shunned)
{
    member_set chosen = 0;
    for (unsigned i = 0; i < count; i++) {
        if (slots[i].member >= 0)
            continue;
        member_set excluded = ruled_out(placing, taken | chosen);
        member_set preferred =
            placing->preferred & ~shunned & ~excluded ? placing->preferred & ~shunned : placing->preferred;
        int member = choose_member_locked(placing->pool, preferred, excluded, true);
        if (member < 0)
            return -ENOSPC;
        chosen |= MEMBER_BIT(member);
    }
    share_out(placing->pool, slots, count, chosen);
    int result = 0;
    for (struct slot *slot = slots; result == 0 && slot < slots + count; slot++)
        if (!*slot->where)
            result = take_blocks_locked(placing->pool, (unsigned)slot->member, slot->stream, slot->blocks, slot->where);
    return result;
}

static bool parity_still_fits(const struct placing *placing, unsigned segment)
{
    const struct stripe *old = placing->old, *stripe = placing->stripe;
    chunk_set chunks =
        (chunk_set)(first_blocks(segment_end(stripe, segment)) & ~first_blocks(segment_start(stripe, segment)));
    return old && !old->unwritten && !(placing->changed & chunks);
}

static place old_parity(const struct placing *placing, unsigned segment, unsigned which)
{
    const struct stripe *old = placing->old;
    bool alike = old && old->level == LEVEL_PARITY && old->segment_width == placing->stripe->segment_width;
    return alike && which < old->spares && segment_blocks(old, segment) ? old->parities[segment][which].where : 0;
}

static int place_segment(struct placing *placing, unsigned segment)
{
    struct stripe *stripe = placing->stripe;
    struct slot slots[MAX_WIDTH + FULL_SPARES];
    unsigned chunks[MAX_WIDTH], count = 0, blocks = segment_blocks(stripe, segment);
    member_set taken = 0;
    for (unsigned chunk = segment_start(stripe, segment); chunk < segment_end(stripe, segment); chunk++) {
        if (stripe->chunks[chunk].blocks == 0)
            continue;
        slots[count] = slot_for(placing, &stripe->chunks[chunk].copies[0], stripe->chunks[chunk].blocks, false);
        steer(placing, &slots[count], chunk, &taken);
        chunks[count++] = chunk;
    }
    for (int keep = 1; keep >= 0; keep--)
        for (unsigned copy = 0; copy < MAX_COPIES; copy++)
            for (unsigned i = 0; i < count; i++)
                if (!keep || may_stay(placing, chunks[i]))
                    settle(placing, &slots[i], old_copy(placing, chunks[i], copy), keep, &taken);
    for (unsigned which = 0; blocks && which < stripe->spares; which++, count++) {
        slots[count] = slot_for(placing, &stripe->parities[segment][which].where, blocks, true);
        slots[count].is_parity = true;
        settle(placing, &slots[count], old_parity(placing, segment, which), parity_still_fits(placing, segment),
               &taken);
    }
    return fill_slots(placing, slots, count, taken, 0);
}

static member_set chunk_members(const struct stripe *stripe, unsigned chunk, unsigned copies)
{
    member_set members = 0;
    for (unsigned copy = 0; chunk < stripe->width && stripe->chunks[chunk].blocks && copy < copies; copy++)
        members |= member_of(stripe->chunks[chunk].copies[copy]);
    return members;
}

static void follow_small_run(struct placing *placing, struct slot *slots, unsigned count, member_set *taken)
{
    struct pool *pool = placing->pool;
    if (pool->small_run.blocks >= SMALL_RUN_BLOCKS)
        memset(&pool->small_run, 0, sizeof pool->small_run);
    member_set fit = roomy_members_locked(pool) & placing->preferred;
    for (unsigned copy = 0; copy < count; copy++)
        if (member_of(pool->small_run.last[copy]) & fit)
            settle(placing, &slots[copy], pool->small_run.last[copy], false, taken);
}

/* First copies go to distinct drives where they can, so that a later merge finds them fit to stay. */
static void spread_first_copy(struct placing *placing, struct slot *slot, unsigned chunk, member_set *taken)
{
    member_set others = chunk_members(placing->stripe, chunk ^ 1, MAX_COPIES);
    for (unsigned before = 0; before < chunk; before++)
        others |= chunk_members(placing->stripe, before, 1);
    member_set fit = roomy_members_locked(placing->pool) & placing->preferred &
                     ~spread_excludes(placing->pool, others) & ~ruled_out(placing, *taken);
    if (fit)
        settle(placing, slot, place_at((unsigned)emptiest_member_locked(placing->pool, fit), 0), false, taken);
}

static int place_mirror(struct placing *placing, unsigned chunk)
{
    struct stripe *stripe = placing->stripe;
    struct chunk *mirrored = &stripe->chunks[chunk];
    struct slot slots[MAX_COPIES];
    unsigned count = stripe_copies(stripe);
    member_set taken = 0;
    for (unsigned copy = 0; copy < count; copy++)
        slots[copy] = slot_for(placing, &mirrored->copies[copy], mirrored->blocks, copy > 0);
    steer(placing, &slots[0], chunk, &taken);
    for (unsigned old = 0, copy = 0; old < MAX_COPIES; old++) {
        while (copy < count && slots[copy].member >= 0)
            copy++;
        if (copy < count)
            settle(placing, &slots[copy], old_copy(placing, chunk, old), may_stay(placing, chunk), &taken);
    }
    if (placing->shape->small)
        follow_small_run(placing, slots, count, &taken);
    spread_first_copy(placing, &slots[0], chunk, &taken);
    /* Two neighbouring chunks make a RAID 10 segment, and share no drive if there are enough. */
    member_set partner = chunk_members(stripe, chunk ^ 1, MAX_COPIES);
    if (!partner && (chunk ^ 1) < stripe->width)
        partner = member_of(old_copy(placing, chunk ^ 1, 0));
    int result = fill_slots(placing, slots, count, taken, placing->shape->small ? 0 : partner);
    if (result == 0 && placing->shape->small) {
        memcpy(placing->pool->small_run.last, mirrored->copies, sizeof mirrored->copies);
        placing->pool->small_run.blocks += mirrored->blocks;
    }
    return result;
}

static void unplace_locked(struct pool *pool, const struct stripe *old, const struct stripe *stripe)
{
    struct extent extents[MAX_PIECES];
    for (unsigned i = stripe_extents_not_in(stripe, old, extents); i-- > 0;)
        release_blocks_locked(pool, extents[i]);
}

/* A `segment_width` of 0 stands for mirrors. */
static int try_layout(struct placing *placing, unsigned segment_width)
{
    struct stripe *stripe = placing->stripe;
    stripe->level = segment_width ? LEVEL_PARITY : LEVEL_MIRROR;
    stripe->segment_width = segment_width ? segment_width : MIN(2, stripe->width);
    stripe->spares = placing->shape->spares;
    memset(stripe->parities, 0, sizeof stripe->parities);
    for (unsigned chunk = 0; chunk < stripe->width; chunk++)
        memset(stripe->chunks[chunk].copies, 0, sizeof stripe->chunks[chunk].copies);
    int result = 0;
    for (unsigned segment = 0; result == 0 && segment < stripe_segments(stripe); segment++)
        result = place_segment(placing, segment);
    for (unsigned chunk = 0; result == 0 && !segment_width && chunk < stripe->width; chunk++)
        if (stripe->chunks[chunk].blocks)
            result = place_mirror(placing, chunk);
    if (result != 0)
        unplace_locked(placing->pool, placing->old, stripe);
    assert(result != 0 || stripe_is_spread(stripe));
    return result;
}

static unsigned width_for(unsigned drives, unsigned width, unsigned spares)
{
    if (drives >= width + spares)
        return width;
    if (drives < spares + 2)
        return 0;
    return DIVIDE_UP(width, DIVIDE_UP(width, drives - spares));
}

unsigned widest_segment(struct pool *pool, unsigned width, unsigned spares)
{
    mutex_lock(&pool->lock);
    unsigned drives = spread_most_pieces(pool, roomy_members_locked(pool));
    mutex_unlock(&pool->lock);
    return width_for(drives, width, spares);
}

static int try_layouts(struct placing *placing, member_set roomy, bool grows)
{
    const struct stripe *old = placing->old;
    const struct shape *shape = placing->shape;
    int result = -ENOSPC;
    if (shape->level == LEVEL_PARITY) {
        /* A full drive can still hold the piece that it has. */
        member_set fit = (roomy | (old ? stripe_members(old) & placing->homes : 0)) & ~placing->barred;
        unsigned widest = width_for(spread_most_pieces(placing->pool, fit), placing->stripe->width, shape->spares);
        if (old && old->level == LEVEL_PARITY && !shape->rethink && !grows)
            result = try_layout(placing, old->segment_width);
        if (result == -ENOSPC && widest)
            result = try_layout(placing, widest);
    }
    return result == -ENOSPC ? try_layout(placing, 0) : result;
}

int stripe_place(struct pool *pool, const struct stripe *old, struct stripe *stripe, const struct shape *shape,
                 chunk_set staying, chunk_set changed)
{
    mutex_lock(&pool->lock);
    struct health health = pool_health_locked(pool);
    member_set roomy = roomy_members_locked(pool);
    for_each_member (member, health.away & ~health.working)
        pool->members[member].absence.was_passed_by = true;
    bool grows = !old || stripe_data_blocks(stripe) > stripe_data_blocks(old);
    unsigned needed = shape->spares + (shape->level == LEVEL_PARITY ? stripe->width : 1);
    member_set avoided = spread_most_pieces(pool, roomy & ~shape->avoided) >= needed ? shape->avoided : 0;
    struct placing placing = {
        .pool = pool,
        .old = old,
        .stripe = stripe,
        .shape = shape,
        .staying = staying & (chunk_set)~shape->afresh,
        .changed = changed,
        /* Only with full protection can a stripe afford a piece on a failed drive, to be filled by the resync. */
        .barred = ~health.members | health.leaving | avoided | (shape->spares < FULL_SPARES ? ~health.working : 0),
        .homes = grows ? roomy : members_with_a_slot_locked(pool) & health.working,
        .preferred = shape->preferred ? shape->preferred : health.members,
    };
    int result = try_layouts(&placing, roomy, grows);
    if (result == 0)
        note_spares_locked(pool, stripe_members(stripe), shape->spares);
    mutex_unlock(&pool->lock);
    return result;
}

void stripe_unplace(struct pool *pool, const struct stripe *old, const struct stripe *stripe)
{
    mutex_lock(&pool->lock);
    unplace_locked(pool, old, stripe);
    mutex_unlock(&pool->lock);
}
