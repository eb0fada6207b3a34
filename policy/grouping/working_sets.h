/*
 * The groups that a miner has found, and their upkeep: likelihoods, predictivity, and regrouping when that falls.
 *
 * Start one as EMPTY_WORKING_SETS. It owns its memory. No locks. Functions that return int give 0 or -ENOMEM.
 */
#pragma once

#include "policy/grouping/groups.h"
#include "policy/grouping/points.h"

enum grouping_method { METHOD_NP, METHOD_NNP, METHOD_KNN, METHOD_CLIQUE, METHOD_BAG_OF_EDGES, GROUPING_METHODS };

struct working_sets {
    struct items items;
    struct grouping grouping;
    double neighbourhood_ns;
    double predictivity; /* the share of the accesses learned from that another member of their group foretold */
    size_t trusted_for;  /* further accesses, after which it regroups however well it predicts */
    uint64_t latest_ns;  /* of the accesses seen */
    uint64_t regroupings;
};

#define EMPTY_WORKING_SETS ((struct working_sets){.items = EMPTY_ITEMS})

/* Keeps the groups if they foretold the history's new accesses well, and else regroups. Left empty by a failure. */
int working_sets_update(struct working_sets *sets, enum grouping_method method, uint64_t window_ns,
                        struct history history);

/* Fills the empty `graph`: the members of a group are joined by how often the history has them together. */
int working_sets_graph(const struct working_sets *sets, struct history history, struct graph *graph);

/* The rest of the recent requests' groups, likeliest first. */
void working_sets_predict(const struct working_sets *sets, struct prediction *prediction);

void working_sets_free(struct working_sets *sets);
