#include "policy/scoring.h"

#include <assert.h>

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

enum layout score_first_write(const struct scoring *rule, struct file_trend *trend, struct stripe_write write)
{
    (void)trend;
    if (rule->paper || write.appends)
        return LAYOUT_RAID6;
    bool mirror = write_points(rule->costs, LAYOUT_RAID10, write) < write_points(rule->costs, LAYOUT_RAID6, write);
    return mirror ? LAYOUT_RAID10 : LAYOUT_RAID6;
}

bool score_write(const struct scoring *rule, struct file_trend *trend, struct stripe_score *score,
                 struct stripe_write write)
{
    (void)trend;
    if (write.appends && !rule->paper)
        return false;
    int points = score->points + (int)write_points(rule->costs, score->layout, write) -
                 (int)write_points(rule->costs, other(score->layout), write);
    bool due = points > rule->costs->leave_above[score->layout];
    score->points = due || points < 0 ? 0 : (uint16_t)points;
    if (due)
        score->layout = other(score->layout);
    return due;
}
