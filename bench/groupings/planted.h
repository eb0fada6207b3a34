/*
 * Accesses in which known groups are planted: several clients each read a group now and then, and another reads at
 * random. Group g is the chunks planted_chunk(g, 0...), which lie scattered. A plain value; no locks.
 */
#pragma once

#include "policy/grouping/working_sets.h"
#include "policy/util/random.h"

enum { MAX_CLIENTS = 8 };

/* Set all down to `random`, and zero the rest. */
struct planted {
    uint32_t groups, group_size, first_group;
    unsigned clients;           /* 1 to MAX_CLIENTS */
    uint64_t step_ns, pause_ns; /* the means, between a group's members and between a client's groups */
    uint64_t noise_gap_ns;      /* the mean; 0 for no noise */
    struct random random;

    uint64_t noise_ns;
    struct client {
        uint64_t time_ns;
        uint32_t group, member;
    } at[MAX_CLIENTS];
};

struct mined_extent planted_chunk(const struct planted *planted, uint32_t group, uint32_t member);
struct access next_planted_access(struct planted *planted);

struct recovery {
    uint32_t exact_groups; /* that are, no more and no less, the likeliest group of each of their members */
    double rand_index;     /* over the planted chunks; negative if memory ran out */
};

struct recovery measure_recovery(const struct planted *planted, const struct working_sets *sets);
