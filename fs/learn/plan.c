/* Describing the pool to the planner, and giving it no more of a graph than fits in a few MiB. */
#include "fs/learn/learner.h"

#include "fs/learn/move.h"
#include "policy/planner/planner.h"
#include "raid/pool/room.h"

/* The planner joins each chunk of an extent to each of its neighbours', so two long reads make hundreds of edges. */
enum { SLICE_CHUNK_EDGES = 1 << 16, MOST_SLICES = 32, LEAST_WEIGHT = 2, LEAST_WEIGHT_TO_GATHER = 4 };
enum { BUDGET_BYTES = 1 << 30, ROOM_PER_FREE_BYTES = 4 };

static const double hdd_access_ms = 8, ssd_access_ms = 0.3;

struct planning {
    struct fs *fs;
    struct health health;
    unsigned drive_count;
    struct plan_drive drives[MAX_MEMBERS];
    uint8_t members[MAX_MEMBERS], drive_of[MAX_MEMBERS];
    const struct graph *graph;
    ARRAY(struct edge) edges; /* between reads, heaviest first */
    size_t next_edge;
};

static bool has_tiers(const struct health *health)
{
    return health->ssds && health->ssds != health->members;
}

/* In a mixed pool the SSDs are for hot mirrors, so nothing is moved there. */
static void describe_drives(struct planning *planning)
{
    struct pool *pool = planning->fs->pool;
    mutex_lock(&pool->lock);
    struct health health = planning->health = pool_health_locked(pool);
    member_set takers = health.whole & ~health.leaving & ~(has_tiers(&health) ? health.ssds : 0);
    for_each_member (member, health.members) {
        const struct space *space = &pool->members[member].space;
        uint64_t free_bytes = takers & MEMBER_BIT(member) ? (space->slots - space->used_slots) * CHUNK_BYTES : 0;
        bool rotates = !(health.ssds & MEMBER_BIT(member));
        planning->drive_of[member] = (uint8_t)planning->drive_count;
        planning->members[planning->drive_count] = (uint8_t)member;
        planning->drives[planning->drive_count++] =
            (struct plan_drive){rotates ? hdd_access_ms : ssd_access_ms, free_bytes / ROOM_PER_FREE_BYTES, rotates};
    }
    mutex_unlock(&pool->lock);
}

/* To the planner, each mirrored chunk is a segment: only its own copies must be on distinct drives. */
static void describe_segment(const struct planning *planning, const struct stripe *stripe, unsigned index,
                             struct segment_place *segment)
{
    unsigned width = stripe->level == LEVEL_MIRROR ? 1 : stripe->segment_width, first = index / width * width;
    struct piece pieces[MAX_PIECES];
    unsigned count = stripe_pieces(stripe, pieces);
    segment->first_chunk += first;
    segment->pinned = has_tiers(&planning->health) && stripe_members(stripe) & planning->health.ssds;
    for (const struct piece *piece = pieces; piece < pieces + count; piece++)
        if ((piece->is_parity ? piece->index : piece->index / width) == index / width)
            segment->pieces[segment->piece_count++] =
                (struct piece_place){place_block(piece->extent.start) * BLOCK_BYTES, piece->extent.blocks * BLOCK_BYTES,
                                     planning->drive_of[place_member(piece->extent.start)],
                                     (int16_t)(piece->is_parity ? PARITY_PIECE : (int)(piece->index - first))};
}

static int locate(void *context, uint64_t ino, uint64_t chunk, struct segment_place *segment)
{
    const struct planning *planning = context;
    struct fs *fs = planning->fs;
    struct stripe_key where;
    struct record record;
    mutex_lock(&fs->lock);
    int result = fs->stopping || fs->interrupted ? -EINTR : find_stored_chunk(fs, ino, chunk, &where, &record);
    mutex_unlock(&fs->lock);
    if (result != 0)
        return result;
    if (record.stripe.unwritten || stripe_members(&record.stripe) & ~planning->health.members)
        return -ENOENT;
    segment->first_chunk = where.first_chunk;
    describe_segment(planning, &record.stripe, (unsigned)(chunk - where.first_chunk), segment);
    return 0;
}

/* Returns the number of edges among its chunks if it is new in the slice, or -ENOMEM. */
static int add_node(struct graph *slice, const struct graph *graph, uint32_t node, uint32_t *id)
{
    struct mined_extent extent = graph_extent(graph, node);
    if ((*id = id_map_find(&slice->nodes, &extent)) != NO_ID)
        return 0;
    *id = graph_add_node(slice, extent, graph->uses[node]);
    return *id == NO_ID ? -ENOMEM : (int)(extent.chunks * (extent.chunks - 1) / 2);
}

/* The planner judges chance by the number of chunks and of requests, so those without an edge must still count. */
static int add_bystanders(struct graph *slice, const struct graph *graph, bool one_by_one)
{
    static const struct mined_extent all_others = {.chunks = 1, .write = 1};
    for (uint32_t node = 0; node < graph->nodes.count; node++) {
        struct mined_extent extent = graph_extent(graph, node);
        bool counts_alone = one_by_one && extent.chunks == 1 && !extent.write;
        if (id_map_find(&slice->nodes, &extent) == NO_ID &&
            graph_add_node(slice, counts_alone ? extent : all_others, graph->uses[node]) == NO_ID)
            return -ENOMEM;
    }
    return 0;
}

/* For a long read, the one that follows it in the file, or else itself. NO_ID for any other node. */
static uint32_t next_in_stream(const struct graph *graph, uint32_t node)
{
    struct mined_extent extent = graph_extent(graph, node);
    if (extent.write || extent.chunks < MAX_EXTENT_CHUNKS)
        return NO_ID;
    extent.chunk += MAX_EXTENT_CHUNKS;
    uint32_t next = id_map_find(&graph->nodes, &extent);
    return next == NO_ID ? node : next;
}

/* Reading ahead makes a stream's requests too quick to share a transaction, so its parts are joined here. */
static int list_edges(struct planning *planning)
{
    const struct graph *graph = planning->graph;
    int result = 0;
    for (size_t i = 0; result == 0 && i < graph->edge_count; i++) {
        struct edge edge = graph->edges[i];
        if (edge.weight >= LEAST_WEIGHT && !graph_extent(graph, edge.a).write && !graph_extent(graph, edge.b).write &&
            next_in_stream(graph, edge.a) != edge.b && next_in_stream(graph, edge.b) != edge.a)
            result = ARRAY_APPEND(&planning->edges, edge);
    }
    for (uint32_t node = 0; result == 0 && node < graph->nodes.count; node++) {
        uint32_t next = next_in_stream(graph, node);
        float weight = next == NO_ID ? 0 : MIN(graph->uses[node], graph->uses[next]);
        if (weight >= LEAST_WEIGHT_TO_GATHER)
            result = ARRAY_APPEND(&planning->edges, (struct edge){MIN(node, next), MAX(node, next), weight});
    }
    ARRAY_SORT(&planning->edges, edges_heaviest_first);
    return result;
}

static bool has_edges_left(const struct planning *planning, float least_weight)
{
    return planning->next_edge < planning->edges.count &&
           planning->edges.items[planning->next_edge].weight >= least_weight;
}

static int cut_slice(struct planning *planning, struct graph *slice)
{
    const struct graph *graph = planning->graph;
    bool is_first = planning->next_edge == 0;
    for (size_t chunk_edges = 0; chunk_edges < SLICE_CHUNK_EDGES && has_edges_left(planning, LEAST_WEIGHT);) {
        struct edge edge = planning->edges.items[planning->next_edge++];
        struct mined_extent a = graph_extent(graph, edge.a), b = graph_extent(graph, edge.b);
        uint32_t ids[2];
        int within_a = add_node(slice, graph, edge.a, &ids[0]), within_b = add_node(slice, graph, edge.b, &ids[1]);
        if (within_a < 0 || within_b < 0 || graph_add_edge(slice, ids[0], ids[1], edge.weight) != 0)
            return -ENOMEM;
        chunk_edges += (size_t)(within_a + within_b) + (size_t)a.chunks * b.chunks;
    }
    return slice->nodes.count > 0 ? add_bystanders(slice, graph, is_first) : 0;
}

/* Finds out which chunk a move is of. One whose segment has changed meanwhile is left out. */
static int add_move(struct planning *planning, const struct move *move, struct layout_plan *plan)
{
    struct segment_place segment = {0};
    int result = -ENOENT;
    for (unsigned past_holes = 0; result == -ENOENT && past_holes < MAX_WIDTH; past_holes++)
        result = locate(planning, move->file, move->first_chunk + past_holes, &segment);
    if (result != 0 || segment.first_chunk != move->first_chunk || move->piece >= segment.piece_count ||
        segment.pieces[move->piece].drive != move->from)
        return result == -ENOENT ? 0 : result;
    int chunk = segment.pieces[move->piece].chunk;
    /* Of a mirror it is always the last copy that goes, whichever the planner took. */
    bool is_copy = chunk != PARITY_PIECE && segment.pieces[segment.piece_count - 1].chunk == chunk;
    uint8_t from = planning->members[is_copy ? segment.pieces[segment.piece_count - 1].drive : move->from];
    uint8_t to = planning->members[move->to];
    place slot = move->offset == ANY_OFFSET ? 0 : place_at(to, move->offset / BLOCK_BYTES);
    plan->moved_bytes += move->bytes;
    return ARRAY_APPEND(&plan->moves, (struct planned_move){.ino = move->file,
                                                            .segment_chunk = move->first_chunk,
                                                            .chunk = move->first_chunk + (unsigned)MAX(chunk, 0),
                                                            .slot = slot,
                                                            .bytes = move->bytes,
                                                            .from = from,
                                                            .to = to,
                                                            .is_parity = chunk == PARITY_PIECE});
}

/* Only the first slice may change a chunk's drive: the others do not see the heavier edges that they could spoil. */
static int plan_slice(struct planning *planning, struct layout_plan *plan)
{
    struct plan_pool pool = {planning->drives, planning->drive_count, locate, planning};
    struct plan_options options = default_plan_options;
    options.threshold = LEAST_WEIGHT;
    options.budget_bytes = BUDGET_BYTES - plan->moved_bytes;
    options.gather_only = planning->next_edge > 0;
    struct graph slice = EMPTY_GRAPH;
    struct plan found = {0};
    int result = cut_slice(planning, &slice);
    if (result == 0 && slice.nodes.count > 0)
        result = plan_layout(&slice, &pool, &options, &found);
    graph_free(&slice);
    for (size_t i = 0; result == 0 && i < found.move_count; i++)
        result = add_move(planning, &found.moves[i], plan);
    plan->delay_before_ms += found.delay_before;
    plan->delay_after_ms += found.delay_after;
    plan->cost_ms += found.move_cost;
    plan_free(&found);
    return result;
}

static int in_file_order(const void *left, const void *right)
{
    const struct planned_move *a = left, *b = right;
    if (a->ino != b->ino)
        return COMPARE(a->ino, b->ino);
    if (a->chunk != b->chunk)
        return COMPARE(a->chunk, b->chunk);
    return a->from != b->from ? COMPARE(a->from, b->from) : COMPARE(a->from == a->to, b->from == b->to);
}

/* Slices can share a piece. It moves once, and to another drive if any of them says so. */
static void drop_repeats(struct layout_plan *plan)
{
    size_t kept = 0;
    for (size_t i = 0; i < plan->moves.count; i++) {
        const struct planned_move *move = &plan->moves.items[i], *last = &plan->moves.items[kept ? kept - 1 : 0];
        if (kept && last->ino == move->ino && last->chunk == move->chunk && last->from == move->from)
            plan->moved_bytes -= move->bytes;
        else
            plan->moves.items[kept++] = *move;
    }
    plan->moves.count = kept;
}

int plan_from_graph(struct fs *fs, const struct graph *graph, struct layout_plan *plan)
{
    struct planning planning = {.fs = fs, .graph = graph};
    describe_drives(&planning);
    unsigned slices = planning.health.members & ~planning.health.ssds ? MOST_SLICES : 1;
    int result = list_edges(&planning);
    result = result ? result : plan_slice(&planning, plan);
    while (result == 0 && --slices > 0 && has_edges_left(&planning, LEAST_WEIGHT_TO_GATHER))
        result = plan_slice(&planning, plan);
    ARRAY_FREE(&planning.edges);
    ARRAY_SORT(&plan->moves, in_file_order);
    drop_repeats(plan);
    return result;
}

int fs_plan(struct fs *fs, const struct miner_kind *kind, struct layout_plan *plan, struct error *error)
{
    struct knowledge *knowledge = &fs->learner->knowledge;
    struct miner *miner = NULL;
    *plan = (struct layout_plan){0};
    mutex_lock(&knowledge->lock);
    int result = catch_up(fs);
    result = result ? result : mine(fs, kind, &miner);
    result = result ? result : strongest_correlations(fs, miner_graph(miner), &plan->correlations);
    result = result ? result : plan_from_graph(fs, miner_graph(miner), plan);
    done_mining(fs, miner);
    mutex_unlock(&knowledge->lock);
    if (result == -EINTR)
        return FAIL(error, EINTR, "the pool is being unmounted");
    return result ? FAIL(error, -result, "cannot plan: %s", error_text(result)) : 0;
}
