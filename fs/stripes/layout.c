#include "fs/stripes/layout.h"

#include "raid/pool/room.h"

enum { NO_SPLITS_ABOVE_PERCENT = 80, HOT_ON_SSD_BELOW_PERCENT = 85, SMALL_ON_SSD_BELOW_PERCENT = 50 };

enum media media_of(struct fs *fs, const struct stripe *stripe)
{
    struct health health = pool_health(fs->pool);
    return (stripe ? stripe_members(stripe) : health.members) & ~health.ssds ? MEDIA_HDD : MEDIA_SSD;
}

const struct costs *costs_for(const struct fs *fs, enum media media)
{
    return fs->options.paper_scoring ? &published_costs[media] : &fs->costs[media];
}

static bool is_unscored(const struct dirty *dirty, unsigned block)
{
    return block < dirty->where.width * CHUNK_BLOCKS &&
           dirty->unscored[block / CHUNK_BLOCKS] >> block % CHUNK_BLOCKS & 1;
}

static void price_overwrite(struct fs *fs, const struct dirty *dirty, struct stripe_write write)
{
    const struct costs *costs = costs_for(fs, dirty->media);
    for (enum layout layout = LAYOUT_RAID6; layout < LAYOUTS; layout++)
        fs->cache->overwrites.points_if[layout] += write_points(costs, layout, write);
    fs->cache->overwrites.points += write_points(costs, dirty->on_mirrors ? LAYOUT_RAID10 : LAYOUT_RAID6, write);
    fs->cache->overwrites.count++;
}

void score_dirty(struct fs *fs, struct dirty *dirty)
{
    struct scoring rule = {costs_for(fs, dirty->media), fs->options.paper_scoring};
    struct file *file = file_find(fs, dirty->where.ino);
    for (unsigned first = 0, end; first < dirty->where.width * CHUNK_BLOCKS; first = end + 1) {
        for (end = first; is_unscored(dirty, end);)
            end++;
        if (end == first)
            continue;
        struct stripe_write write = {(end - 1) / CHUNK_BLOCKS - first / CHUNK_BLOCKS + 1, dirty->where.width,
                                     dirty->only_appended};
        if (dirty->has_score && !write.appends)
            price_overwrite(fs, dirty, write);
        if (dirty->has_score)
            (void)score_write(&rule, &file->trend, &dirty->score, write);
        else
            dirty->score = (struct stripe_score){.layout = score_first_write(&rule, &file->trend, write)};
        dirty->has_score = true;
    }
    memset(dirty->unscored, 0, sizeof dirty->unscored);
    dirty->only_appended = true;
}

struct shaper shaper_for(struct fs *fs, unsigned conversions)
{
    struct shaper shaper = {.health = pool_health(fs->pool), .conversions_left = conversions};
    shaper.room_is_short = fs->meta->demand.room_wanted ||
                           pool_capacity(fs->pool, shaper.health.members, 1, 0).percent_used > NO_SPLITS_ABOVE_PERCENT;
    shaper.ssd_percent_used = pool_capacity(fs->pool, shaper.health.ssds, 1, 0).percent_used;
    return shaper;
}

static enum level level_of(enum layout layout)
{
    return layout == LAYOUT_RAID10 ? LEVEL_MIRROR : LEVEL_PARITY;
}

static bool is_adaptive(const struct file_policy *policy)
{
    return policy->level == CHOOSE_AUTO && policy->goal != GOAL_SPACE;
}

static enum layout pinned_layout(const struct file_policy *policy)
{
    return policy->level == CHOOSE_RAID10 ? LAYOUT_RAID10 : LAYOUT_RAID6;
}

/* A file of one chunk takes the same room either way, and as a mirror it needs no arithmetic. */
static bool is_mirrored_anyway(const struct fs *fs, const struct inode *inode, uint64_t first_chunk, bool one_chunk)
{
    return first_chunk == 0 && one_chunk && inode->size <= CHUNK_BYTES && inode->policy.level == CHOOSE_AUTO &&
           !fs->options.paper_scoring;
}

static enum level choose_level(struct shaper *shaper, const struct inode *inode, const struct dirty *dirty,
                               const struct record *old, struct stripe_score *score)
{
    if (!is_adaptive(&inode->policy))
        *score = (struct stripe_score){.layout = pinned_layout(&inode->policy)};
    bool is_mirror = old && old->stripe.level == LEVEL_MIRROR && stripe_data_blocks(&old->stripe) > CHUNK_BLOCKS;
    if (is_adaptive(&inode->policy) && shaper->room_is_short && !is_mirror)
        score->layout = LAYOUT_RAID6;
    enum level level = level_of(score->layout);
    bool is_free = !old || old->stripe.unwritten || dirty->page_count >= stripe_data_blocks(&old->stripe);
    if (is_free || level == old->stripe.level || dirty->wish.convert || !is_adaptive(&inode->policy))
        return level;
    if (shaper->conversions_left == 0)
        return old->stripe.level;
    shaper->conversions_left--;
    return level;
}

/* Mirrors are hot and belong on SSDs; parity stripes are cold and belong on HDDs. */
static void choose_tier(const struct shaper *shaper, const struct record *old, struct shape *shape)
{
    member_set ssds = shaper->health.ssds, hdds = shaper->health.members & ~ssds;
    if (!ssds || !hdds)
        return;
    unsigned limit = shape->small ? SMALL_ON_SSD_BELOW_PERCENT : HOT_ON_SSD_BELOW_PERCENT;
    shape->preferred = shape->level == LEVEL_MIRROR && shaper->ssd_percent_used < limit ? ssds : hdds;
    if (shape->level == LEVEL_PARITY && old && old->stripe.level == LEVEL_MIRROR)
        shape->avoided |= ssds;
}

struct shape choose_shape(struct fs *fs, struct shaper *shaper, const struct inode *inode, const struct dirty *dirty,
                          const struct record *old, struct record *record)
{
    const struct wish *wish = &dirty->wish;
    struct shape shape = {.spares = inode->policy.tolerate,
                          .avoided = wish->avoided,
                          .rethink = wish->rethink,
                          .steered = wish->steered,
                          .exact = wish->exact,
                          .afresh = wish->afresh};
    memcpy(shape.targets, wish->targets, sizeof shape.targets);
    record->score = dirty->has_score ? dirty->score : (struct stripe_score){.layout = LAYOUT_RAID6};
    record->written_at_s = old && dirty->page_count == 0 ? old->written_at_s : (uint32_t)time_now().tv_sec;
    bool one_chunk = true;
    for (unsigned chunk = 1; chunk < dirty->where.width; chunk++)
        one_chunk &= dirty->lengths[chunk] == 0;
    shape.small = is_mirrored_anyway(fs, inode, dirty->where.first_chunk, one_chunk);
    shape.level = shape.small ? LEVEL_MIRROR : choose_level(shaper, inode, dirty, old, &record->score);
    choose_tier(shaper, old, &shape);
    return shape;
}

static bool merging_saves_room(const struct stripe *stripe)
{
    unsigned chunks = 0;
    for (unsigned chunk = 0; chunk < stripe->width; chunk++)
        chunks += stripe->chunks[chunk].blocks > 0;
    return stripe->level == LEVEL_MIRROR && stripe->spares > 0 && chunks > 1;
}

static enum queue queue_for(const struct file_policy *policy, const struct record *record)
{
    if (!is_adaptive(policy) || record->stripe.unwritten)
        return QUEUE_NONE;
    if (level_of(record->score.layout) != record->stripe.level)
        return QUEUE_DUE;
    if (!merging_saves_room(&record->stripe))
        return QUEUE_NONE;
    return policy->goal == GOAL_SPEED ? QUEUE_HELD : QUEUE_COOLS;
}

static void count_conversion(struct fs *fs, const struct stripe *stripe)
{
    bool is_split = stripe->level == LEVEL_MIRROR;
    ++*(is_split ? &fs->jobs.splits : &fs->jobs.merges);
    fs->cache->overwrites.points +=
        costs_for(fs, media_of(fs, stripe))->leave_points[is_split ? LAYOUT_RAID6 : LAYOUT_RAID10];
}

void finish_record(struct fs *fs, const struct inode *inode, const struct shape *shape, const struct record *old,
                   struct record *record)
{
    /* One that did not get the level it was given has nothing to gain from trying again, until the drives change. */
    bool gave_up = shape->small || record->stripe.level != shape->level;
    record->queue = gave_up ? QUEUE_NONE : queue_for(&inode->policy, record);
    if (old && !old->stripe.unwritten && old->stripe.level != record->stripe.level &&
        old->queue + record->queue != QUEUE_NONE)
        count_conversion(fs, &record->stripe);
    for (unsigned chunk = 0; old && chunk < record->stripe.width; chunk++)
        fs->jobs.moves += (shape->steered & ~shape->exact) >> chunk & 1 &&
                          record->stripe.chunks[chunk].copies[0] != old->stripe.chunks[chunk].copies[0];
}

bool breaks_policy(const struct fs *fs, const struct inode *inode, uint64_t first_chunk, const struct record *record)
{
    const struct stripe *stripe = &record->stripe;
    if (stripe->spares != inode->policy.tolerate)
        return true;
    if (is_mirrored_anyway(fs, inode, first_chunk, stripe_data_blocks(stripe) == stripe->chunks[0].blocks))
        return false;
    if (!is_adaptive(&inode->policy) && stripe->level != level_of(pinned_layout(&inode->policy)))
        return true;
    return record->queue != queue_for(&inode->policy, record);
}
