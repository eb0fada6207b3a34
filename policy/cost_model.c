#include "policy/cost_model.h"

#include "policy/util/array.h"

#include <errno.h>
#include <string.h>

enum { PARITIES = 2, COPIES = 3, STRIPE_BITS = 44, OFFSET_BITS = 60 };

const char *const strategy_names[STRATEGIES] = {"raid6", "raid10", "paper", "optimal", "default"};

struct model_stripe {
    struct stripe_score paper, adaptive;
    int32_t mirror_excess; /* the cheapest history that ends as RAID 10, less the cheapest that ends as RAID 6 */
    uint8_t written;       /* a bit for each chunk */
};

struct model_file {
    struct file_trend trend;
    uint64_t end;
};

/* One write's effect on one stripe. */
struct change {
    struct stripe_write write;
    unsigned chunks_before, chunks_after; /* that hold data */
};

static int64_t smaller(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static unsigned raw_chunks(enum layout layout, unsigned data_chunks)
{
    if (data_chunks == 0)
        return 0;
    return layout == LAYOUT_RAID6 ? data_chunks + PARITIES : data_chunks * COPIES;
}

/* The write is served in layout `from`, and leaves the stripe in layout `to`. */
static void charge(struct cost_model *model, enum strategy strategy, struct change change, enum layout from,
                   enum layout to)
{
    struct outcome *outcome = &model->outcomes[strategy];
    outcome->points += write_points(model->costs, from, change.write);
    if (from != to) {
        outcome->points += model->costs->leave_points[from];
        outcome->splits += to == LAYOUT_RAID10;
        outcome->merges += to == LAYOUT_RAID6;
    }
    outcome->mirrored_stripes += to == LAYOUT_RAID10;
    outcome->mirrored_stripes -= from == LAYOUT_RAID10 && change.chunks_before > 0;
    outcome->raw_chunks += raw_chunks(to, change.chunks_after);
    outcome->raw_chunks -= raw_chunks(from, change.chunks_before);
    if (outcome->raw_chunks > outcome->peak_raw_chunks)
        outcome->peak_raw_chunks = outcome->raw_chunks;
}

/* A step of the dynamic programme over the two layouts. The cheaper history so far is already charged. */
static void charge_optimal(struct cost_model *model, struct model_stripe *stripe, struct stripe_write write)
{
    const struct costs *costs = model->costs;
    int64_t parity = -smaller(stripe->mirror_excess, 0), mirror = parity + stripe->mirror_excess;
    int64_t as_parity =
        smaller(parity, mirror + costs->leave_points[LAYOUT_RAID10]) + write_points(costs, LAYOUT_RAID6, write);
    int64_t as_mirror =
        smaller(mirror, parity + costs->leave_points[LAYOUT_RAID6]) + write_points(costs, LAYOUT_RAID10, write);
    model->outcomes[STRATEGY_OPTIMAL].points += (uint64_t)smaller(as_parity, as_mirror);
    stripe->mirror_excess = (int32_t)(as_mirror - as_parity);
}

static void charge_paper(struct cost_model *model, struct model_stripe *stripe, struct change change)
{
    struct file_trend unused = {0};
    enum layout from = stripe->paper.layout;
    score_write(&(struct scoring){model->costs, true}, &unused, &stripe->paper, change.write);
    charge(model, STRATEGY_PAPER, change, from, stripe->paper.layout);
}

static void charge_default(struct cost_model *model, struct file_trend *trend, struct model_stripe *stripe,
                           struct change change)
{
    const struct scoring rule = {model->costs, false};
    bool creates = change.chunks_before == 0 && !model->prefilled;
    if (creates)
        stripe->adaptive.layout = score_first_write(&rule, trend, change.write);
    enum layout from = stripe->adaptive.layout;
    if (!creates)
        score_write(&rule, trend, &stripe->adaptive, change.write);
    charge(model, STRATEGY_DEFAULT, change, from, stripe->adaptive.layout);
}

static int find_stripe(struct cost_model *model, uint64_t key, struct model_stripe **stripe)
{
    uint32_t id = id_map_find(&model->stripe_ids, &key), count = model->stripe_ids.count;
    if (id == NO_ID) {
        if (count == MODEL_MAX_STRIPES)
            return -E2BIG;
        struct model_stripe *grown = array_grow(model->stripes, &model->stripe_capacity, count + 1, sizeof *grown);
        if (!grown)
            return -ENOMEM;
        model->stripes = grown;
        id = id_map_add(&model->stripe_ids, &key);
        if (id == NO_ID)
            return -ENOMEM;
        grown[id] = (struct model_stripe){.mirror_excess = model->costs->leave_points[LAYOUT_RAID6]};
    }
    *stripe = &model->stripes[id];
    return 0;
}

static int write_stripe(struct cost_model *model, uint32_t file, uint64_t first_chunk, struct stripe_write write)
{
    struct model_stripe *stripe;
    int error = find_stripe(model, (uint64_t)file << STRIPE_BITS | first_chunk / MODEL_WIDTH, &stripe);
    if (error)
        return error;
    struct change change = {.write = write, .chunks_before = (unsigned)__builtin_popcount(stripe->written)};
    stripe->written |=
        model->prefilled ? (1U << MODEL_WIDTH) - 1 : ((1U << write.chunks) - 1) << first_chunk % MODEL_WIDTH;
    change.chunks_after = (unsigned)__builtin_popcount(stripe->written);
    model->data_chunks += change.chunks_after - change.chunks_before;
    charge(model, STRATEGY_RAID6, change, LAYOUT_RAID6, LAYOUT_RAID6);
    charge(model, STRATEGY_RAID10, change, LAYOUT_RAID10, LAYOUT_RAID10);
    charge_paper(model, stripe, change);
    charge_optimal(model, stripe, write);
    charge_default(model, &model->files[file].trend, stripe, change);
    return 0;
}

static int make_file(struct cost_model *model, uint32_t file)
{
    size_t before = model->file_capacity;
    struct model_file *grown = array_grow(model->files, &model->file_capacity, file + 1, sizeof *grown);
    if (!grown)
        return -ENOMEM;
    memset(grown + before, 0, (model->file_capacity - before) * sizeof *grown);
    model->files = grown;
    return 0;
}

int cost_model_write(struct cost_model *model, uint32_t file, uint64_t offset, uint32_t length)
{
    int error = file >= MODEL_MAX_FILES || offset >> OFFSET_BITS ? -E2BIG : make_file(model, file);
    if (error || length == 0)
        return error;
    uint64_t *end = &model->files[file].end, last_chunk = (offset + length - 1) / MODEL_CHUNK_BYTES;
    struct stripe_write write = {.width = MODEL_WIDTH, .appends = offset == *end && !model->prefilled};
    model->appends += write.appends;
    if (offset + length > *end)
        *end = offset + length;
    for (uint64_t chunk = offset / MODEL_CHUNK_BYTES; !error && chunk <= last_chunk; chunk += write.chunks) {
        write.chunks = (unsigned)smaller(MODEL_WIDTH - chunk % MODEL_WIDTH, last_chunk - chunk + 1);
        error = write_stripe(model, file, chunk, write);
    }
    return error;
}

void cost_model_free(struct cost_model *model)
{
    id_map_free(&model->stripe_ids);
    free(model->stripes);
    free(model->files);
    *model = EMPTY_COST_MODEL;
}
