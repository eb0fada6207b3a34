/*
 * An imagined array of like drives, on which `trace plan` tries the planner. Each segment starts on drives that follow
 * from its address and the seed, so only moves take memory. The model owns those. No locks.
 */
#pragma once

#include "policy/miners/transaction.h"
#include "policy/planner/planner.h"

struct array_shape {
    unsigned drives;
    unsigned data_chunks, parity_chunks; /* of a segment; together no more than `drives` */
    double skew;                         /* drive n is picked in proportion to 1 / n^skew */
    uint64_t seed;
};

struct array_model {
    struct array_shape shape;
    double popularity[MAX_PLAN_DRIVES];
    struct id_map moved; /* of chunks */
    uint8_t *moved_to;   /* by their id */
};

void array_model_init(struct array_model *model, struct array_shape shape);
void array_model_free(struct array_model *model);

/* Plans for the graph and makes the moves. Once only. Returns 0 or a negative errno. */
int array_model_plan(struct array_model *model, const struct graph *graph, const struct plan_options *options,
                     uint64_t *moved_bytes);

/* A transaction takes as many rounds as the most chunks that it needs from one drive. */
struct rounds {
    uint64_t before, after; /* the moves */
    uint64_t fewest;        /* if its chunks were spread evenly */
};

void array_model_count_rounds(const struct array_model *model, const struct transaction *transaction,
                              struct rounds *rounds);
