/*
 * The published rule keeps a score for each stripe: what its writes have cost, over what they would have cost in the
 * other layout. The default adds three things, each of which only picks a first layout or scales a threshold:
 *
 * - A new stripe starts in the layout that is cheaper for its first write, since that choice is free.
 * - A file's lean is the running mean of what writes to its mirrors have saved, less what it cost to undo them. Only
 *   mirrors vote, so a region of large writes does not hold back a region of small ones in the same file.
 * - A stripe that has just been converted needs more evidence to convert again.
 *
 * The constants were chosen on the workloads in bench/scoring. The default can lose to the published rule: a split
 * that the lean has hurried is wasted if the stripe is not written again, and backing off costs a little when bursts
 * are short.
 */
#include "policy/scoring.h"

#include <assert.h>
#include <stdlib.h>

enum {
    FULL_LEAN = 8192,      /* every write saves as much as any can */
    LEAN_MEMORY = 128,     /* in writes to mirrors */
    LEAN_FADING = 1024,    /* in other writes, so that a file with no mirrors left tries them again */
    FIRST_WRITE_DOUBT = 4, /* how much a lean against mirrors outweighs a first write */
    RELUCTANCE = 8,        /* a threshold grows by itself for each 1/8 of a full lean against the conversion */
    MAX_RELUCTANCE = 4,    /* to this many times the published one */
    FLIP_WEIGHT = 32,      /* a conversion is forgiven after so many writes that suit the new layout */
    FLIPS_PER_THRESHOLD = 16,
};

const struct costs published_costs[MEDIA_KINDS] = {
    [MEDIA_HDD] = {{{56, 55, 56, 54}, {29, 53, 72, 94}}, {100, 66}, {99, 65}},
    [MEDIA_SSD] = {{{30, 28, 24, 21}, {10, 20, 38, 39}}, {55, 30}, {54, 29}},
};

static enum layout other(enum layout layout)
{
    return layout == LAYOUT_RAID6 ? LAYOUT_RAID10 : LAYOUT_RAID6;
}

unsigned write_points(const struct costs *costs, enum layout layout, struct stripe_write write)
{
    assert(write.chunks >= 1 && write.chunks <= write.width);
    unsigned quarters = (write.chunks * COST_COLUMNS + write.width - 1) / write.width;
    return costs->write_points[layout][quarters - 1];
}

static int clamp(int value, int lowest, int highest)
{
    return value < lowest ? lowest : value > highest ? highest : value;
}

static int mirror_saving(const struct costs *costs, struct stripe_write write)
{
    return (int)write_points(costs, LAYOUT_RAID6, write) - (int)write_points(costs, LAYOUT_RAID10, write);
}

/* Points on the scale of a lean, which so means the same whatever the costs. */
static int as_lean(const struct costs *costs, int points)
{
    int widest = 1;
    for (int i = 0; i < COST_COLUMNS; i++) {
        int gap = abs(costs->write_points[LAYOUT_RAID6][i] - costs->write_points[LAYOUT_RAID10][i]);
        widest = gap > widest ? gap : widest;
    }
    return points * FULL_LEAN / widest;
}

static void set_lean(struct file_trend *trend, int lean)
{
    trend->lean = (int16_t)clamp(lean, -FULL_LEAN, FULL_LEAN);
}

static void fade(struct file_trend *trend)
{
    set_lean(trend, trend->lean * (LEAN_FADING - 1) / LEAN_FADING);
}

static int default_threshold(const struct costs *costs, const struct file_trend *trend,
                             const struct stripe_score *score)
{
    int support = score->layout == LAYOUT_RAID6 ? trend->lean : -trend->lean, scale = FULL_LEAN;
    if (support < 0)
        scale = clamp(FULL_LEAN - RELUCTANCE * support, FULL_LEAN, MAX_RELUCTANCE * FULL_LEAN);
    else if (score->layout == LAYOUT_RAID6) /* merges are not hurried: a lean against mirrors may be one region's */
        scale = clamp(FULL_LEAN - support, FULL_LEAN / 2, FULL_LEAN);
    int threshold = (int)((int64_t)costs->leave_above[score->layout] * scale / FULL_LEAN);
    return clamp(threshold + threshold * score->flips / FLIPS_PER_THRESHOLD, 0, UINT16_MAX);
}

/* True if the score passed the threshold, which changes the layout. */
static bool add_points(struct stripe_score *score, int malus, int threshold)
{
    int points = score->points + malus;
    bool due = points > threshold;
    score->points = due || points < 0 ? 0 : (uint16_t)points;
    if (due)
        score->layout = other(score->layout);
    return due;
}

enum layout score_first_write(const struct scoring *rule, struct file_trend *trend, struct stripe_write write)
{
    if (rule->paper || write.appends)
        return LAYOUT_RAID6;
    /* A lean towards mirrors never mirrors a large write: bulk data is where the space goes. */
    int doubt = trend->lean < 0 ? -FIRST_WRITE_DOUBT * trend->lean : 0;
    fade(trend);
    return as_lean(rule->costs, mirror_saving(rule->costs, write)) > doubt ? LAYOUT_RAID10 : LAYOUT_RAID6;
}

bool score_write(const struct scoring *rule, struct file_trend *trend, struct stripe_score *score,
                 struct stripe_write write)
{
    const struct costs *costs = rule->costs;
    bool mirrored = score->layout == LAYOUT_RAID10;
    int saving = mirror_saving(costs, write), malus = mirrored ? -saving : saving;
    if (rule->paper)
        return add_points(score, malus, costs->leave_above[score->layout]);
    if (write.appends) /* however small, it is a piece of a full-stripe write */
        return false;

    bool due = add_points(score, malus, default_threshold(costs, trend, score));
    score->flips = (uint8_t)clamp(score->flips + (due ? FLIP_WEIGHT : -(malus < 0)), 0, UINT8_MAX);
    if (mirrored) {
        int vote = as_lean(costs, saving - (due ? costs->leave_points[LAYOUT_RAID10] : 0));
        set_lean(trend, trend->lean + (vote - trend->lean) / LEAN_MEMORY);
    } else {
        fade(trend);
    }
    return due;
}
