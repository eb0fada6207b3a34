#include "policy/planner/board.h"

#include "policy/miners/transaction.h"
#include "policy/util/array.h"

#include <errno.h>
#include <math.h>

/* The most requests that a miner pairs with any one: an upper bound, so that chance is not underrated. */
enum { MOST_PARTNERS = 10 };

/* The accepted odds that some edge of a random graph passes for firm. */
static const double false_alarm_odds = 0.01;

/* Chunks that seldom come apart are firm too. In a workload of little else, chance would explain their meeting. */
enum { LEAST_HABIT_MEETINGS = 5 };
static const double least_habit_share = 0.9;

/* Over this reach on both sides, a chunk's presumed edges weigh less than the two accesses that a move takes. */
enum { PRESUMED_REACH_CHUNKS = 8 };
static const float presumed_weight = 0.36F;

struct segment_key {
    uint64_t file, first_chunk;
};

static bool place_is_valid(const struct segment_place *place, unsigned drive_count)
{
    if (place->piece_count < 1 || place->piece_count > MAX_SEGMENT_PIECES)
        return false;
    for (unsigned i = 0; i < place->piece_count; i++)
        if (place->pieces[i].drive >= drive_count || place->pieces[i].chunk < PARITY_PIECE)
            return false;
    return true;
}

static bool shares_a_drive(const struct segment_place *place)
{
    for (unsigned i = 0; i < place->piece_count; i++)
        for (unsigned j = 0; j < i; j++)
            if (place->pieces[i].drive == place->pieces[j].drive)
                return true;
    return false;
}

static unsigned copies_of(const struct segment_place *place, int chunk)
{
    unsigned copies = 0;
    for (unsigned i = 0; i < place->piece_count; i++)
        copies += place->pieces[i].chunk == chunk;
    return copies;
}

static void add_piece(struct board *board, uint32_t segment, struct piece_place place, unsigned copies)
{
    bool is_parity = place.chunk == PARITY_PIECE, rotates = board->pool->drives[place.drive].rotates;
    uint32_t piece = (uint32_t)board->piece_count++, vertex = NO_ID;
    if (!is_parity) {
        struct mined_extent chunk = {board->segments[segment].file, board->segments[segment].first_chunk + place.chunk,
                                     1, 0};
        vertex = id_map_find(&board->chunks.nodes, &chunk);
    }
    board->pieces[piece] = (struct piece){.offset = place.offset,
                                          .bytes = place.bytes,
                                          .segment = segment,
                                          .vertex = vertex,
                                          .next_in_run = piece,
                                          .heir_of = NO_ID,
                                          .home = (uint8_t)place.drive,
                                          .drive = (uint8_t)place.drive,
                                          .is_parity = is_parity,
                                          .streams = !is_parity && copies == 1 && rotates};
    if (vertex != NO_ID && board->serving[vertex] == NO_ID) {
        board->serving[vertex] = piece;
        board->colours[vertex] = (uint8_t)place.drive;
    }
}

static int add_segment(struct board *board, uint64_t file, const struct segment_place *place, uint32_t *id)
{
    uint32_t count = board->segment_ids.count;
    struct segment *segments = array_grow(board->segments, &board->segment_capacity, count + 1, sizeof *segments);
    if (!segments)
        return -ENOMEM;
    board->segments = segments;
    struct piece *pieces =
        array_grow(board->pieces, &board->piece_capacity, board->piece_count + place->piece_count, sizeof *pieces);
    if (!pieces)
        return -ENOMEM;
    board->pieces = pieces;
    uint32_t segment = *id = id_map_add(&board->segment_ids, &(struct segment_key){file, place->first_chunk});
    if (segment != count)
        return segment == NO_ID ? -ENOMEM : 0;
    segments[segment] = (struct segment){file, place->first_chunk, (uint32_t)board->piece_count, place->piece_count,
                                         place->pinned || shares_a_drive(place)};
    for (unsigned i = 0; i < place->piece_count; i++)
        add_piece(board, segment, place->pieces[i], copies_of(place, place->pieces[i].chunk));
    return 0;
}

int board_locate(struct board *board, uint64_t file, uint64_t chunk, uint32_t *segment)
{
    if ((*segment = id_map_find(&board->segment_ids, &(struct segment_key){file, chunk})) != NO_ID)
        return 0;
    struct segment_place place = {0};
    int error = board->pool->locate(board->pool->context, file, chunk, &place);
    if (error)
        return error;
    return place_is_valid(&place, board->pool->drive_count) ? add_segment(board, file, &place, segment) : -EINVAL;
}

static int locate_vertex(struct board *board, uint32_t vertex)
{
    struct mined_extent chunk = graph_extent(&board->chunks, vertex);
    if (chunk.write || board->serving[vertex] != NO_ID)
        return 0;
    uint32_t segment;
    int error = board_locate(board, chunk.file, chunk.chunk, &segment);
    return error == -ENOENT ? 0 : error;
}

/* Looks up only the chunks that have an edge worth planning for. */
static int locate_vertices(struct board *board)
{
    const struct graph *chunks = &board->chunks;
    bool *wanted = array_new(chunks->nodes.count, sizeof *wanted);
    if (!wanted)
        return -ENOMEM;
    for (size_t i = 0; i < chunks->edge_count; i++)
        if (chunks->edges[i].weight >= board->options->threshold)
            wanted[chunks->edges[i].a] = wanted[chunks->edges[i].b] = true;
    int error = 0;
    for (uint32_t vertex = 0; !error && vertex < chunks->nodes.count; vertex++)
        if (wanted[vertex])
            error = locate_vertex(board, vertex);
    free(wanted);
    return error;
}

/* Unrelated chunks meet a Poisson number of times, and exp(-surprise) bounds the odds of so many meetings. */
enum evidence board_evidence(const struct board *board, struct edge edge)
{
    if (!board->options->doubt_chance)
        return FIRM;
    double seen = edge.weight;
    double uses_a = fmax(board->chunks.uses[edge.a], seen), uses_b = fmax(board->chunks.uses[edge.b], seen);
    if (seen >= LEAST_HABIT_MEETINGS && seen >= least_habit_share * fmax(uses_a, uses_b))
        return FIRM;
    double expected = MOST_PARTNERS * uses_a * uses_b / fmax(board->requests, 1);
    if (seen <= expected)
        return DOUBTFUL;
    double surprise = seen * log(seen / expected) - (seen - expected);
    return surprise > board->least_surprise ? FIRM : DOUBTFUL;
}

/* A streak streams from rotating drives as it lies. Its far parts meet for some other reason than the stream. */
static bool stream_together(const struct board *board, const struct piece *a, const struct piece *b)
{
    if (!a->streak || a->streak != b->streak)
        return false;
    int64_t apart = (int64_t)(board->segments[a->segment].first_chunk - board->segments[b->segment].first_chunk);
    return llabs(apart) <= MAX_TRANSACTION_REQUESTS * MAX_EXTENT_CHUNKS;
}

/* The chunks of a segment never share a drive. */
static bool can_conflict(const struct board *board, struct edge edge)
{
    if (board->serving[edge.a] == NO_ID || board->serving[edge.b] == NO_ID)
        return false;
    const struct piece *a = &board->pieces[board->serving[edge.a]], *b = &board->pieces[board->serving[edge.b]];
    return (a->segment != b->segment || board->segments[a->segment].pinned) && !stream_together(board, a, b);
}

/*
 * Chunks that lie close in a file tend to meet, even if the transactions so far were cut between them. Light edges
 * say so. They cannot pay for a move, but they steer one. Returns how many were written.
 */
static size_t presume_edges(const struct board *board, struct edge *edges)
{
    size_t count = 0;
    for (uint32_t vertex = 0; vertex < board->chunks.nodes.count; vertex++) {
        for (unsigned ahead = 1; board->serving[vertex] != NO_ID && ahead <= PRESUMED_REACH_CHUNKS; ahead++) {
            struct mined_extent near = extent_chunk(graph_extent(&board->chunks, vertex), ahead);
            struct edge edge = {vertex, id_map_find(&board->chunks.nodes, &near), presumed_weight / (float)ahead};
            if (edge.b != NO_ID && can_conflict(board, edge))
                edges[count++] = edge;
        }
    }
    return count;
}

static int list_conflicts(struct board *board)
{
    const struct graph *chunks = &board->chunks;
    size_t room = chunks->edge_count + (size_t)chunks->nodes.count * PRESUMED_REACH_CHUNKS;
    struct edge *edges = array_new(room, sizeof *edges);
    if (!edges)
        return -ENOMEM;
    size_t firm_end = presume_edges(board, edges), doubtful_start = room;
    for (size_t i = 0; i < chunks->edge_count; i++)
        if (chunks->edges[i].weight >= board->options->threshold && can_conflict(board, chunks->edges[i]))
            edges[board_evidence(board, chunks->edges[i]) == FIRM ? firm_end++ : --doubtful_start] = chunks->edges[i];
    int error = adjacency_build(&board->conflicts[FIRM], chunks->nodes.count, edges, firm_end);
    if (!error)
        error = adjacency_build(&board->conflicts[DOUBTFUL], chunks->nodes.count, edges + doubtful_start,
                                room - doubtful_start);
    free(edges);
    return error;
}

static int add_vertices(struct board *board, const struct graph *graph)
{
    int error = graph_by_chunk(graph, board->options->count_writes, &board->chunks);
    if (error)
        return error;
    uint32_t count = board->chunks.nodes.count;
    board->serving = array_new(count, sizeof *board->serving);
    board->colours = array_new(count, sizeof *board->colours);
    if (!board->serving || !board->colours)
        return -ENOMEM;
    for (uint32_t vertex = 0; vertex < count; vertex++) {
        board->serving[vertex] = NO_ID;
        board->colours[vertex] = NO_COLOUR;
    }
    for (uint32_t node = 0; node < graph->nodes.count; node++)
        board->requests += graph->uses[node];
    board->least_surprise = log((1 + (double)count * count / 2) / false_alarm_odds);
    return 0;
}

int board_build(struct board *board, const struct graph *graph, const struct plan_pool *pool,
                const struct plan_options *options)
{
    *board = (struct board){
        .pool = pool, .options = options, .chunks = EMPTY_GRAPH, .segment_ids = ID_MAP(struct segment_key)};
    int error = add_vertices(board, graph);
    if (!error)
        error = locate_vertices(board);
    if (!error)
        error = find_runs(board);
    return error ? error : list_conflicts(board);
}

void board_free(struct board *board)
{
    graph_free(&board->chunks);
    id_map_free(&board->segment_ids);
    for (int kind = 0; kind < EVIDENCE_KINDS; kind++)
        adjacency_free(&board->conflicts[kind]);
    free(board->serving);
    free(board->colours);
    free(board->pieces);
    free(board->segments);
    free(board->runs);
}

double board_conflict_cost(const struct board *board)
{
    const struct graph *chunks = &board->chunks;
    double cost = 0;
    for (size_t i = 0; i < chunks->edge_count; i++) {
        struct edge edge = chunks->edges[i];
        if (board->colours[edge.a] == board->colours[edge.b] && edge.weight >= board->options->threshold &&
            can_conflict(board, edge))
            cost += edge.weight * access_cost(board, board->colours[edge.a]);
    }
    return cost;
}

void board_place(struct board *board, uint32_t piece, unsigned drive)
{
    struct piece *placed = &board->pieces[piece];
    if (placed->drive != placed->home) {
        board->arriving_bytes[placed->drive] -= placed->bytes;
        board->leaving_bytes[placed->home] -= placed->bytes;
        board->moved_bytes -= placed->bytes;
    }
    placed->drive = (uint8_t)drive;
    if (placed->drive != placed->home) {
        board->arriving_bytes[placed->drive] += placed->bytes;
        board->leaving_bytes[placed->home] += placed->bytes;
        board->moved_bytes += placed->bytes;
    }
    if (placed->vertex != NO_ID && board->serving[placed->vertex] == piece)
        board->colours[placed->vertex] = placed->drive;
}
