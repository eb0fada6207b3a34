#include "tools/mining/array_model.h"

#include "policy/util/array.h"
#include "policy/util/random.h"

#include <errno.h>
#include <math.h>

void array_model_init(struct array_model *model, struct array_shape shape)
{
    *model = (struct array_model){.shape = shape, .moved = ID_MAP(struct mined_extent)};
    for (unsigned drive = 0; drive < shape.drives; drive++)
        model->popularity[drive] = pow(drive + 1, -shape.skew);
}

void array_model_free(struct array_model *model)
{
    id_map_free(&model->moved);
    free(model->moved_to);
}

static unsigned draw_drive(const struct array_model *model, const bool *taken, struct random *random)
{
    double total = 0;
    for (unsigned drive = 0; drive < model->shape.drives; drive++)
        total += taken[drive] ? 0 : model->popularity[drive];
    double left = random_fraction(random) * total;
    unsigned drawn = 0;
    for (unsigned drive = 0; drive < model->shape.drives && left >= 0; drive++) {
        if (!taken[drive]) {
            drawn = drive;
            left -= model->popularity[drive];
        }
    }
    return drawn;
}

/* Where the first `count` pieces of the chunk's segment start out: its data, then its parity. */
static void draw_segment(const struct array_model *model, uint64_t file, uint64_t chunk, unsigned count,
                         uint8_t *drives)
{
    struct random random = {mix_bits(mix_bits(mix_bits(model->shape.seed) ^ file) ^ chunk / model->shape.data_chunks)};
    bool taken[MAX_PLAN_DRIVES] = {0};
    for (unsigned i = 0; i < count; i++) {
        drives[i] = (uint8_t)draw_drive(model, taken, &random);
        taken[drives[i]] = true;
    }
}

static int locate(void *context, uint64_t file, uint64_t chunk, struct segment_place *place)
{
    const struct array_model *model = context;
    uint8_t drives[MAX_SEGMENT_PIECES];
    place->first_chunk = chunk - chunk % model->shape.data_chunks;
    place->piece_count = model->shape.data_chunks + model->shape.parity_chunks;
    draw_segment(model, file, chunk, place->piece_count, drives);
    for (unsigned i = 0; i < place->piece_count; i++)
        place->pieces[i] = (struct piece_place){.bytes = MINED_CHUNK_BYTES,
                                                .drive = drives[i],
                                                .chunk = i < model->shape.data_chunks ? (int16_t)i : PARITY_PIECE};
    return 0;
}

static int make_moves(struct array_model *model, const struct plan *plan)
{
    model->moved_to = array_new(plan->move_count, sizeof *model->moved_to);
    if (!model->moved_to)
        return -ENOMEM;
    for (const struct move *move = plan->moves; move < plan->moves + plan->move_count; move++) {
        if (move->piece >= model->shape.data_chunks)
            continue;
        uint32_t id =
            id_map_add(&model->moved, &(struct mined_extent){move->file, move->first_chunk + move->piece, 1, 0});
        if (id == NO_ID)
            return -ENOMEM;
        model->moved_to[id] = (uint8_t)move->to;
    }
    return 0;
}

int array_model_plan(struct array_model *model, const struct graph *graph, const struct plan_options *options,
                     uint64_t *moved_bytes)
{
    const uint64_t ample_bytes = 1ULL << 48;
    struct plan_drive drives[MAX_PLAN_DRIVES];
    for (unsigned drive = 0; drive < model->shape.drives; drive++)
        drives[drive] = (struct plan_drive){.access_cost = 1, .room_bytes = ample_bytes};
    struct plan plan;
    int error = plan_layout(graph, &(struct plan_pool){drives, model->shape.drives, locate, model}, options, &plan);
    if (!error)
        error = make_moves(model, &plan);
    *moved_bytes = plan.moved_bytes;
    plan_free(&plan);
    return error;
}

static bool is_needed_earlier(const struct transaction *transaction, unsigned request, struct mined_extent chunk)
{
    for (unsigned i = 0; i < request; i++) {
        chunk.write = transaction->extents[i].write;
        if (extent_holds(transaction->extents[i], chunk))
            return true;
    }
    return false;
}

struct load {
    uint8_t chunks[MAX_PLAN_DRIVES];
    unsigned most;
};
_Static_assert(UINT8_MAX >= MAX_TRANSACTION_REQUESTS * MAX_EXTENT_CHUNKS, "a drive's load fits a byte");

static void add_load(struct load *load, unsigned drive)
{
    if (++load->chunks[drive] > load->most)
        load->most++;
}

void array_model_count_rounds(const struct array_model *model, const struct transaction *transaction,
                              struct rounds *rounds)
{
    struct load before = {0}, after = {0};
    unsigned needed = 0;
    for (unsigned request = 0; request < transaction->count; request++) {
        for (unsigned i = 0; i < transaction->extents[request].chunks; i++) {
            struct mined_extent chunk = extent_chunk(transaction->extents[request], i);
            chunk.write = false;
            if (is_needed_earlier(transaction, request, chunk))
                continue;
            uint8_t drives[MAX_SEGMENT_PIECES];
            unsigned piece = chunk.chunk % model->shape.data_chunks;
            draw_segment(model, chunk.file, chunk.chunk, piece + 1, drives);
            uint32_t moved = id_map_find(&model->moved, &chunk);
            add_load(&before, drives[piece]);
            add_load(&after, moved == NO_ID ? drives[piece] : model->moved_to[moved]);
            needed++;
        }
    }
    rounds->before += before.most;
    rounds->after += after.most;
    rounds->fewest += (needed + model->shape.drives - 1) / model->shape.drives;
}
