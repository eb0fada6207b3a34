/*
 * What a run of writes would cost under each way of choosing layouts, by a table of costs and with no drives.
 *
 * Stripes are four chunks of 64 KiB. The adaptive strategies run policy/scoring.h, as the mount does. The model owns
 * its memory, about 40 bytes a stripe. No locks.
 */
#pragma once

#include "policy/scoring.h"
#include "policy/util/id_map.h"

enum { MODEL_CHUNK_BYTES = 64 << 10, MODEL_WIDTH = 4, MODEL_STRIPE_BYTES = MODEL_WIDTH * MODEL_CHUNK_BYTES };
enum { MODEL_MAX_STRIPES = 1 << 22, MODEL_MAX_FILES = 1 << 20 };

enum strategy {
    STRATEGY_RAID6,
    STRATEGY_RAID10,
    STRATEGY_PAPER,   /* every stripe starts as RAID 6 */
    STRATEGY_OPTIMAL, /* so too, but it knows all later writes; only its points are kept */
    STRATEGY_DEFAULT,
    STRATEGIES
};

extern const char *const strategy_names[STRATEGIES];

struct outcome {
    uint64_t points; /* of writes, splits and merges */
    uint64_t splits, merges;
    uint64_t mirrored_stripes;
    uint64_t raw_chunks, peak_raw_chunks; /* on the drives, copies and parity included */
};

/* Set `costs` and perhaps `prefilled` in an EMPTY_COST_MODEL. */
struct cost_model {
    const struct costs *costs;
    bool prefilled; /* the files are there already, whole and as RAID 6; if not, a stripe's first write creates it */
    struct outcome outcomes[STRATEGIES];
    uint64_t data_chunks; /* that were written to */
    uint64_t appends;     /* writes that began at the end of their file */

    struct id_map stripe_ids;
    struct model_stripe *stripes;
    struct model_file *files;
    size_t stripe_capacity, file_capacity;
};

#define EMPTY_COST_MODEL ((struct cost_model){.stripe_ids = ID_MAP(uint64_t)})

/* Files are numbered from 0. Returns 0, -ENOMEM, or -E2BIG past the limits above or 2^60 bytes into a file. */
int cost_model_write(struct cost_model *model, uint32_t file, uint64_t offset, uint32_t length);

void cost_model_free(struct cost_model *model);
