/* One file on made-up drives, for the planner's tests. Applying a plan checks every rule that a plan must keep. */
#pragma once

#include "policy/planner/planner.h"
#include "tests/unit/mining.h"

#include <errno.h>

enum { TOY_DRIVES = 12, TOY_SEGMENTS = 1024, CHUNK = MINED_CHUNK_BYTES };

struct toy_shape {
    unsigned drives, segments;
    unsigned chunks, copies, parities; /* of each segment */
    bool rotates;
};

struct toy_pool {
    struct toy_shape shape;
    struct plan_drive drives[TOY_DRIVES];
    struct segment_place segments[TOY_SEGMENTS];
    struct graph graph;
};

static const struct plan_options any_gain = {.threshold = 1, .budget_bytes = UINT64_MAX};

/* Segments rotate over the drives, and each drive is filled from its start. */
static inline struct toy_pool *toy_pool_new(struct toy_shape shape)
{
    struct toy_pool *pool = calloc(1, sizeof *pool);
    uint64_t filled[TOY_DRIVES] = {0};
    if (!pool)
        abort();
    pool->shape = shape;
    pool->graph = EMPTY_GRAPH;
    for (unsigned drive = 0; drive < shape.drives; drive++)
        pool->drives[drive] = (struct plan_drive){1, 1ULL << 40, shape.rotates};
    for (unsigned s = 0; s < shape.segments; s++) {
        struct segment_place *place = &pool->segments[s];
        place->first_chunk = (uint64_t)s * shape.chunks;
        place->piece_count = shape.chunks * shape.copies + shape.parities;
        for (unsigned i = 0; i < place->piece_count; i++) {
            unsigned drive = (s + i) % shape.drives, chunk = i / shape.copies;
            place->pieces[i] = (struct piece_place){filled[drive]++ * CHUNK, CHUNK, (uint16_t)drive,
                                                    chunk < shape.chunks ? (int16_t)chunk : PARITY_PIECE};
        }
    }
    return pool;
}

static inline void toy_pool_free(struct toy_pool *pool)
{
    graph_free(&pool->graph);
    free(pool);
}

static inline int toy_locate(void *context, uint64_t file, uint64_t chunk, struct segment_place *place)
{
    const struct toy_pool *pool = context;
    if (file != 1 || chunk / pool->shape.chunks >= pool->shape.segments)
        return -ENOENT;
    *place = pool->segments[chunk / pool->shape.chunks];
    return 0;
}

/* The chunk's first copy. */
static inline struct piece_place *toy_piece(struct toy_pool *pool, uint64_t chunk)
{
    return &pool->segments[chunk / pool->shape.chunks].pieces[chunk % pool->shape.chunks * pool->shape.copies];
}

static inline void toy_join(struct toy_pool *pool, uint64_t a, uint64_t b, float weight)
{
    uint32_t x = graph_add_node(&pool->graph, read_of(a), 0), y = graph_add_node(&pool->graph, read_of(b), 0);
    assert_int_equal(graph_add_edge(&pool->graph, x, y, weight), 0);
}

static inline int toy_plan(struct toy_pool *pool, const struct graph *graph, struct plan_options options,
                           struct plan *plan)
{
    return plan_layout(graph, &(struct plan_pool){pool->drives, pool->shape.drives, toy_locate, pool}, &options, plan);
}

static inline void toy_check_distinct(const struct segment_place *place)
{
    for (unsigned i = 0; i < place->piece_count; i++)
        for (unsigned j = 0; j < i; j++)
            assert_int_not_equal(place->pieces[i].drive, place->pieces[j].drive);
}

static inline void toy_check_no_place_is_shared(const struct toy_pool *pool, struct move move)
{
    unsigned holders = 0;
    for (const struct segment_place *place = pool->segments; place < pool->segments + pool->shape.segments; place++)
        for (const struct piece_place *piece = place->pieces; piece < place->pieces + place->piece_count; piece++)
            holders += piece->drive == move.to && piece->offset == move.offset;
    assert_int_equal(holders, move.offset != ANY_OFFSET);
}

/* Returns the number of moves. */
static inline size_t toy_apply(struct toy_pool *pool, const struct graph *graph, struct plan_options options)
{
    struct plan plan;
    uint64_t arrived[TOY_DRIVES] = {0}, moved = 0;
    assert_int_equal(toy_plan(pool, graph, options, &plan), 0);
    size_t count = plan.move_count;
    for (size_t i = 0; i < count; i++) {
        struct move move = plan.moves[i];
        struct segment_place *place = &pool->segments[move.first_chunk / pool->shape.chunks];
        assert_false(place->pinned);
        assert_int_equal(place->pieces[move.piece].drive, move.from);
        place->pieces[move.piece].drive = move.to;
        place->pieces[move.piece].offset = move.offset == ANY_OFFSET ? (1ULL << 32) + arrived[move.to] : move.offset;
        arrived[move.to] += move.bytes;
        moved += move.bytes;
        assert_true(arrived[move.to] <= pool->drives[move.to].room_bytes);
        if (i + 1 == count || plan.moves[i + 1].first_chunk != move.first_chunk)
            toy_check_distinct(place);
    }
    for (size_t i = 0; i < count; i++)
        toy_check_no_place_is_shared(pool, plan.moves[i]);
    assert_true(moved == plan.moved_bytes && moved <= options.budget_bytes);
    assert_true(count == 0 || plan.delay_after < plan.delay_before);
    plan_free(&plan);
    return count;
}
