#include "raid/pool/room.h"

#include "raid/pool/health.h"
#include "raid/pool/spread.h"

#include <assert.h>

enum { MIN_RESERVE_SLOTS = 16, MAX_RESERVE_SLOTS = 256 };

static uint64_t reserve_slots(const struct space *space)
{
    return CLAMP(space->slots / 128, MIN_RESERVE_SLOTS, MAX_RESERVE_SLOTS);
}

static uint64_t less(uint64_t amount, uint64_t taken)
{
    return amount > taken ? amount - taken : 0;
}

/* Raises the member's backed space by up to `more` slots. Returns whether it could. */
static bool back_more(struct pool *pool, unsigned member, uint64_t more)
{
    struct space *space = &pool->members[member].space;
    struct drive *drive = pool->members[member].drive;
    if (space->backed_slots == space->slots)
        return false;
    /* A member that is out gets the space when it returns. */
    if (!member_answers(pool, member) || !drive->sparse || !pool->writable) {
        space->backed_slots = space->slots;
        return true;
    }
    /* What was written is backed already, and so are the gaps in it unless the image was copied sparsely. */
    uint64_t from = space->backed_slots, to = MIN(MAX(from, space->end_of_use) + more, space->slots);
    uint64_t start = LOG_START_BLOCK + pool->root.records[member].log_blocks;
    int result = drive_back(drive, start + from * CHUNK_BLOCKS, (to - from) * CHUNK_BLOCKS, pool->timeout_ms);
    if (result == -ENOSPC || result == -EDQUOT)
        return false;
    if (result != 0) {
        pool->has_news = true;
        members_fail(pool, MEMBER_BIT(member), result == -ETIMEDOUT ? FAULT_TIMEOUT : FAULT_WRITE);
        return back_more(pool, member, more);
    }
    space->backed_slots = to;
    return true;
}

static bool back_a_little_more(struct pool *pool, unsigned member)
{
    const struct space *space = &pool->members[member].space;
    return back_more(pool, member, GROUP_SLOTS - MAX(space->backed_slots, space->end_of_use) % GROUP_SLOTS) ||
           back_more(pool, member, MIN_RESERVE_SLOTS) ||
           (space->backed_slots < space->end_of_use && back_more(pool, member, 0));
}

/* With fewer than three working, copies are given places on failed drives, to be filled when those are replaced. */
static member_set usable_members(const struct pool *pool)
{
    struct health health = pool_health_locked(pool);
    member_set staying = health.members & ~health.leaving;
    return spread_most_pieces(pool, staying & health.working) >= MAX_COPIES ? staying & health.working : staying;
}

static uint64_t count_triples(const struct pool *pool, member_set members, enum depth depth)
{
    uint64_t free_slots[MAX_MEMBERS];
    for_each_member (member, members) {
        const struct space *space = &pool->members[member].space;
        free_slots[member] = less(space_free_slots(space), depth == ABOVE_RESERVE ? reserve_slots(space) : 0);
    }
    return spread_count_sets(pool, free_slots, members, MAX_COPIES);
}

bool pool_has_room(struct pool *pool, uint64_t triples, enum depth depth)
{
    mutex_lock(&pool->lock);
    member_set members =
        depth == ABOVE_RESERVE ? usable_members(pool) : pool->root.members & ~pool_health_locked(pool).leaving;
    bool enough = count_triples(pool, members, depth) >= triples;
    for (bool more = true; !enough && more;) {
        more = false;
        for_each_member (member, members)
            more |= back_a_little_more(pool, (unsigned)member);
        enough = count_triples(pool, members, depth) >= triples;
    }
    mutex_unlock(&pool->lock);
    return enough;
}

void back_used_space_locked(struct pool *pool, unsigned member)
{
    (void)back_more(pool, member, 0);
}

void pool_back_used_space(struct pool *pool)
{
    mutex_lock(&pool->lock);
    for_each_member (member, pool_health_locked(pool).working)
        back_used_space_locked(pool, (unsigned)member);
    mutex_unlock(&pool->lock);
}

/* Fills the drives as the allocator would: the widest segments first, then narrower ones, and at last mirrors. */
static uint64_t count_chunks(const struct pool *pool, uint64_t free_slots[MAX_MEMBERS], member_set members,
                             unsigned width)
{
    uint64_t chunks = 0;
    for (unsigned segments = 1, last = 0; segments <= width; segments++) {
        unsigned data = DIVIDE_UP(width, segments);
        assert(data > 0);
        if (data == last)
            continue;
        last = data;
        uint64_t sets = spread_count_sets(pool, free_slots, members, data + FULL_SPARES), spare = 0,
                 wanted = sets * (data + FULL_SPARES);
        chunks += sets * (data + FULL_SPARES) * width / (width + FULL_SPARES * DIVIDE_UP(width, data));
        for_each_member (member, members)
            spare += MIN(free_slots[member], sets);
        for_each_member (member, sets ? members : 0)
            free_slots[member] -= (uint64_t)((double)MIN(free_slots[member], sets) * (double)wanted / (double)spare);
    }
    return chunks;
}

struct capacity pool_capacity(struct pool *pool, member_set among, unsigned width, uint64_t set_aside)
{
    uint64_t all_slots[MAX_MEMBERS], free_slots[MAX_MEMBERS], raw = 0, used = 0;
    mutex_lock(&pool->lock);
    member_set members = pool->root.members & among, usable = usable_members(pool) & among;
    for_each_member (member, members) {
        const struct space *space = &pool->members[member].space;
        all_slots[member] = less(space->slots, reserve_slots(space));
        free_slots[member] = less(all_slots[member], space->used_slots + set_aside * MAX_COPIES / count_bits(members));
        raw += all_slots[member];
        used += space->used_slots;
    }
    mutex_unlock(&pool->lock);
    return (struct capacity){.total_chunks = count_chunks(pool, all_slots, members, width),
                             .free_chunks = count_chunks(pool, free_slots, usable, width),
                             .percent_used = raw ? (unsigned)MIN(used * 100 / raw, 100) : 100};
}

bool pool_fits_without(struct pool *pool, unsigned leaver, uint64_t new_drive_bytes, unsigned width)
{
    enum { PERCENT_USABLE = 95 };
    uint64_t slots[MAX_MEMBERS], used_slots = 0;
    mutex_lock(&pool->lock);
    struct health health = pool_health_locked(pool);
    for_each_member (member, health.members) {
        const struct space *space = &pool->members[member].space;
        slots[member] = less(space->slots, reserve_slots(space));
        used_slots += space->used_slots;
    }
    mutex_unlock(&pool->lock);
    slots[leaver] = new_drive_bytes ? data_slots(new_drive_bytes, log_blocks_for(new_drive_bytes)) : 0;
    /* Counted as if it were all parity stripes of the present width, which is the most data that it could be. */
    unsigned data_drives = MIN(spread_most_pieces(pool, health.members) - FULL_SPARES, 4);
    uint64_t held_chunks = used_slots * data_drives / (data_drives + FULL_SPARES);
    return held_chunks <= count_chunks(pool, slots, (health.working & ~health.leaving) | MEMBER_BIT(leaver), width) *
                              PERCENT_USABLE / 100;
}

int pool_claim(struct pool *pool, struct extent extent)
{
    mutex_lock(&pool->lock);
    int result =
        space_claim(&pool->members[place_member(extent.start)].space, place_block(extent.start), extent.blocks);
    mutex_unlock(&pool->lock);
    return result;
}

void release_blocks_locked(struct pool *pool, struct extent extent)
{
    space_release(&pool->members[place_member(extent.start)].space, place_block(extent.start), extent.blocks);
}

void pool_release(struct pool *pool, const struct extent *extents, size_t count)
{
    mutex_lock(&pool->lock);
    for (size_t i = 0; i < count; i++)
        release_blocks_locked(pool, extents[i]);
    mutex_unlock(&pool->lock);
}

member_set roomy_members_locked(struct pool *pool)
{
    member_set roomy = 0;
    struct health health = pool_health_locked(pool);
    for_each_member (member, health.working & ~health.leaving) {
        const struct space *space = &pool->members[member].space;
        while (space_free_slots(space) <= reserve_slots(space) && back_a_little_more(pool, (unsigned)member))
            continue;
        roomy |= (member_set)(space_free_slots(space) > reserve_slots(space)) << member;
    }
    return roomy;
}

member_set members_with_a_slot_locked(const struct pool *pool)
{
    member_set members = 0;
    for_each_member (member, pool->root.members)
        members |= (member_set)(space_free_slots(&pool->members[member].space) > 0) << member;
    return members;
}

int emptiest_member_locked(const struct pool *pool, member_set among)
{
    int best = -1;
    uint64_t most = 0;
    for_each_member (member, among) {
        const struct space *space = &pool->members[member].space;
        if (best < 0 || space->slots - space->used_slots > most) {
            best = (int)member;
            most = space->slots - space->used_slots;
        }
    }
    return best;
}

int choose_member_locked(struct pool *pool, member_set preferred, member_set excluded, bool may_be_failed)
{
    struct health health = pool_health_locked(pool);
    member_set roomy = roomy_members_locked(pool);
    if (may_be_failed)
        for_each_member (member, health.members & ~health.working)
            (void)back_more(pool, (unsigned)member, 0);
    member_set possible = members_with_a_slot_locked(pool) & ~health.leaving;
    const member_set choices[] = {roomy & preferred, roomy, possible & health.working, may_be_failed ? possible : 0};
    for (size_t i = 0; i < COUNT_OF(choices); i++)
        if (choices[i] & ~excluded)
            return emptiest_member_locked(pool, choices[i] & ~excluded);
    return -1;
}

int take_blocks_locked(struct pool *pool, unsigned member, enum stream stream, unsigned blocks, place *where)
{
    struct space *space = &pool->members[member].space;
    int64_t block = space_take(space, stream, blocks, space->backed_slots < space->slots);
    if (block == -ENOSPC) {
        (void)back_a_little_more(pool, member);
        block = space_take(space, stream, blocks, false);
    }
    if (block < 0)
        return (int)block;
    *where = place_at(member, (uint64_t)block);
    return 0;
}
