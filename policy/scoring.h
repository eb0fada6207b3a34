/*
 * The bonus-malus rule: which layout suits a stripe, judged from the writes that it gets.
 *
 * Pure functions. The caller owns all state, stores it with the stripe and the file, and does any locking.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum layout { LAYOUT_RAID6, LAYOUT_RAID10, LAYOUTS };
enum media { MEDIA_HDD, MEDIA_SSD, MEDIA_KINDS };
enum { COST_COLUMNS = 4 };

struct costs {
    uint16_t write_points[LAYOUTS][COST_COLUMNS]; /* by quarters of the stripe written, less one */
    uint16_t leave_above[LAYOUTS];                /* the score past which a stripe leaves this layout */
    uint16_t leave_points[LAYOUTS];               /* what leaving it costs */
};

extern const struct costs published_costs[MEDIA_KINDS];

struct scoring {
    const struct costs *costs;
    bool paper; /* exactly the published rule: every stripe starts as RAID 6 and learns alone */
};

/* Zeroed when the stripe is made, but for the layout. */
struct stripe_score {
    enum layout layout;
    uint16_t points;
    uint8_t flips; /* raised by a change of layout, and worn down by writes that suit the new one */
};

/* What a file's stripes have learned together. Zeroed when the file is made. */
struct file_trend {
    int16_t lean; /* above zero: towards RAID 10 */
};

/* Adjacent bytes, committed together, within one stripe. */
struct stripe_write {
    unsigned chunks; /* touched, 1 to `width` */
    unsigned width;  /* chunks in a whole stripe */
    bool appends;    /* starts where the file's data ended */
};

unsigned write_points(const struct costs *costs, enum layout layout, struct stripe_write write);

/* The layout for a stripe that this write creates. */
enum layout score_first_write(const struct scoring *rule, struct file_trend *trend, struct stripe_write write);

/* Scores a write to an existing stripe. True if that changed `score->layout`: the stripe is due for conversion. */
bool score_write(const struct scoring *rule, struct file_trend *trend, struct stripe_score *score,
                 struct stripe_write write);
