/*
 * Min-conflict bin packing, after Tomes, Rush and Altiparmak, "Towards Adaptive Parallel Storage Systems" (2018): start
 * from the present layout (P1), visit vertices from the most correlated down (P2), give each the drive on which its
 * weighted conflicts are least (P3), break ties by free space (P4), and stop after a pass that gains under 5%.
 *
 * Here a vertex cannot always move alone. A piece of its segment that is on the target drive must go the other way,
 * and either may drag a run along, which displaces more pieces. So the unit of change is an exchange between two
 * drives: the smallest set of pieces that is closed under those two rules.
 */
#include "policy/planner/board.h"
#include "policy/util/array.h"

#include <errno.h>
#include <math.h>

enum { MAX_EXCHANGE_PIECES = 64, MAX_PASSES = 32 };

/* While an exchange is weighed its vertices wear this colour plus their side, to set the edges among them apart. */
enum { EXCHANGING = MAX_PLAN_DRIVES, COLOURS = UINT8_MAX + 1 };

static const double least_pass_gain = 0.05;
static const double least_doubtful_margin = 0.25; /* so that a slight imbalance is left alone, however certain */
static const double rounding_error = 1e-9;        /* relative to the cost of one access */

struct exchange {
    unsigned drives[2];
    uint32_t copy; /* unless NO_ID, no piece moves: the one vertex is read from this copy instead */
    unsigned piece_count, vertex_count;
    uint32_t pieces[MAX_EXCHANGE_PIECES], vertices[MAX_EXCHANGE_PIECES];
};

struct search {
    struct board *board;
    bool may_move;
    double doubt_deviations; /* how far the luckiest of all candidate moves could get by chance */
};

/* The weight of a vertex's edges, by the colour of their other end. */
struct tally {
    double weights[EVIDENCE_KINDS][COLOURS];
};

static void tally_edges(const struct board *board, uint32_t vertex, struct tally *tally)
{
    for (int kind = 0; kind < EVIDENCE_KINDS; kind++) {
        const struct adjacency *conflicts = &board->conflicts[kind];
        double *weights = tally->weights[kind];
        memset(weights, 0, board->pool->drive_count * sizeof *weights);
        weights[EXCHANGING] = weights[EXCHANGING + 1] = 0;
        for (size_t i = conflicts->first[vertex]; i < conflicts->first[vertex + 1]; i++)
            weights[board->colours[conflicts->neighbours[i].node]] += conflicts->neighbours[i].weight;
    }
}

static unsigned other_drive(const struct exchange *exchange, unsigned drive)
{
    return exchange->drives[drive == exchange->drives[0]];
}

/* The copy of the vertex's chunk that is on `drive`, or NO_ID. */
static uint32_t copy_on(const struct board *board, uint32_t vertex, unsigned drive)
{
    uint32_t piece = board_piece_on(board, board->pieces[board->serving[vertex]].segment, drive);
    return piece != NO_ID && board->pieces[piece].vertex == vertex ? piece : NO_ID;
}

/* False if the exchange is full. */
static bool include(struct exchange *exchange, uint32_t piece)
{
    bool settled = piece == NO_ID;
    for (unsigned i = 0; !settled && i < exchange->piece_count; i++)
        settled = exchange->pieces[i] == piece;
    if (settled || exchange->piece_count == MAX_EXCHANGE_PIECES)
        return settled;
    exchange->pieces[exchange->piece_count++] = piece;
    return true;
}

static bool close_exchange(const struct board *board, struct exchange *exchange)
{
    for (unsigned i = 0; i < exchange->piece_count; i++) {
        const struct piece *piece = &board->pieces[exchange->pieces[i]];
        if (board->segments[piece->segment].pinned || !include(exchange, piece->next_in_run) ||
            !include(exchange, board_piece_on(board, piece->segment, other_drive(exchange, piece->drive))))
            return false;
        if (piece->vertex != NO_ID && board->serving[piece->vertex] == exchange->pieces[i])
            exchange->vertices[exchange->vertex_count++] = piece->vertex;
    }
    return true;
}

/* The space that a move frees is not counted, since it comes free only afterwards. */
static bool fits(const struct board *board, const struct exchange *exchange)
{
    uint64_t arriving[2] = {board->arriving_bytes[exchange->drives[0]], board->arriving_bytes[exchange->drives[1]]};
    uint64_t moved = board->moved_bytes;
    for (unsigned i = 0; i < exchange->piece_count; i++) {
        const struct piece *piece = &board->pieces[exchange->pieces[i]];
        unsigned side = piece->drive == exchange->drives[1];
        uint64_t undone = piece->home != exchange->drives[side] ? piece->bytes : 0;
        uint64_t added = piece->home != exchange->drives[!side] ? piece->bytes : 0;
        arriving[side] -= undone;
        arriving[!side] += added;
        moved += added - undone;
    }
    return moved <= board->options->budget_bytes &&
           arriving[0] <= board->pool->drives[exchange->drives[0]].room_bytes &&
           arriving[1] <= board->pool->drives[exchange->drives[1]].room_bytes;
}

/* Works out what it takes for `vertex` to be read from `drive`. False if that cannot be done. */
static bool propose(const struct search *search, uint32_t vertex, unsigned drive, struct exchange *exchange)
{
    const struct board *board = search->board;
    exchange->drives[0] = board->colours[vertex];
    exchange->drives[1] = drive;
    exchange->piece_count = exchange->vertex_count = 0;
    exchange->copy = copy_on(board, vertex, drive);
    if (exchange->copy != NO_ID) {
        exchange->vertices[exchange->vertex_count++] = vertex;
        return true;
    }
    return search->may_move && include(exchange, board->serving[vertex]) && close_exchange(board, exchange) &&
           fits(board, exchange);
}

/* Whether a chunk of another segment would have to go the other way, for the piece to have a place in a run. */
static bool needs_a_partner(const struct board *board, const struct piece *piece, unsigned drive)
{
    const struct segment *segment = &board->segments[piece->segment];
    bool needs = piece->streams && board->pool->drives[drive].rotates;
    for (uint32_t i = segment->first_piece; needs && i < segment->first_piece + segment->piece_count; i++)
        needs = board->pieces[i].home != drive || !board->pieces[i].streams;
    return needs;
}

/* What it costs for the piece to be on `drive` rather than at home: the move, and every slower read afterwards. */
static double displacement_cost(const struct board *board, const struct piece *piece, unsigned drive)
{
    if (drive == piece->home)
        return 0;
    double here = access_cost(board, drive), at_home = access_cost(board, piece->home);
    double uses = piece->vertex == NO_ID ? 0 : board->chunks.uses[piece->vertex];
    double moves = needs_a_partner(board, piece, drive) ? 2 : 1;
    return board->options->payback * moves * (at_home + here) + uses * fmax(0, here - at_home);
}

static double exchange_cost(const struct board *board, const struct exchange *exchange)
{
    double cost = 0;
    for (unsigned i = 0; i < exchange->piece_count; i++) {
        const struct piece *piece = &board->pieces[exchange->pieces[i]];
        cost += displacement_cost(board, piece, other_drive(exchange, piece->drive)) -
                displacement_cost(board, piece, piece->drive);
    }
    return cost;
}

struct gain {
    double amounts[EVIDENCE_KINDS];
    double stake;    /* the doubtful conflicts that it leaves and those that it makes, together */
    double variance; /* of the doubtful amount, if its edges are Poisson counts */
};

static void add_gain(const struct board *board, const struct exchange *exchange, unsigned side,
                     const struct tally *tally, struct gain *gain)
{
    unsigned from = exchange->drives[side], to = exchange->drives[!side];
    double old_cost = access_cost(board, from), new_cost = access_cost(board, to);
    for (int kind = 0; kind < EVIDENCE_KINDS; kind++) {
        const double *weights = tally->weights[kind];
        double carried = weights[EXCHANGING + side] / 2; /* the other end adds the other half */
        gain->amounts[kind] += (weights[from] + carried) * old_cost - (weights[to] + carried) * new_cost;
    }
    const double *doubtful = tally->weights[DOUBTFUL];
    gain->stake += doubtful[from] * old_cost + doubtful[to] * new_cost;
    gain->variance += doubtful[from] * old_cost * old_cost + doubtful[to] * new_cost * new_cost;
}

static struct gain joint_gain(struct board *board, const struct exchange *exchange)
{
    struct gain gain = {0};
    struct tally tally;
    uint8_t *colours = board->colours;
    for (unsigned i = 0; i < exchange->vertex_count; i++)
        colours[exchange->vertices[i]] = EXCHANGING + (colours[exchange->vertices[i]] == exchange->drives[1]);
    for (unsigned i = 0; i < exchange->vertex_count; i++) {
        tally_edges(board, exchange->vertices[i], &tally);
        add_gain(board, exchange, colours[exchange->vertices[i]] - EXCHANGING, &tally, &gain);
    }
    for (unsigned i = 0; i < exchange->vertex_count; i++)
        colours[exchange->vertices[i]] = (uint8_t)exchange->drives[colours[exchange->vertices[i]] - EXCHANGING];
    return gain;
}

/* The gain that can be believed, less the cost. `own` is the tally of the exchange's first vertex. */
static double profit(const struct search *search, const struct exchange *exchange, const struct tally *own)
{
    struct board *board = search->board;
    struct gain gain = {0};
    if (exchange->vertex_count == 1)
        add_gain(board, exchange, 0, own, &gain);
    else
        gain = joint_gain(board, exchange);
    /* A threshold makes edges appear and vanish whole, which widens the spread. */
    double doubt = search->doubt_deviations * sqrt(gain.variance * fmax(1, board->options->threshold));
    doubt = fmax(doubt, least_doubtful_margin * gain.stake);
    double believed = copysign(fmax(0, fabs(gain.amounts[DOUBTFUL]) - doubt), gain.amounts[DOUBTFUL]);
    return gain.amounts[FIRM] + believed - exchange_cost(board, exchange);
}

static void carry_out(struct board *board, const struct exchange *exchange)
{
    if (exchange->copy != NO_ID) {
        board->serving[exchange->vertices[0]] = exchange->copy;
        board->colours[exchange->vertices[0]] = (uint8_t)exchange->drives[1];
    }
    for (unsigned i = 0; i < exchange->piece_count; i++)
        board_place(board, exchange->pieces[i], other_drive(exchange, board->pieces[exchange->pieces[i]].drive));
}

/* An exchange that pays helps one of its vertices, so it is enough to try it from that one. */
static bool looks_better(const struct board *board, uint32_t vertex, const struct tally *own, unsigned drive)
{
    unsigned colour = board->colours[vertex];
    for (int kind = 0; kind < EVIDENCE_KINDS; kind++)
        if (own->weights[kind][drive] * access_cost(board, drive) <
            own->weights[kind][colour] * access_cost(board, colour))
            return true;
    return drive != colour && drive == board->pieces[board->serving[vertex]].home;
}

static double free_bytes(const struct board *board, unsigned drive)
{
    return (double)(board->pool->drives[drive].room_bytes - board->arriving_bytes[drive]) +
           (double)board->leaving_bytes[drive];
}

static void improve_vertex(const struct search *search, uint32_t vertex)
{
    struct board *board = search->board;
    struct exchange exchange;
    struct tally own;
    tally_edges(board, vertex, &own);
    double best_profit = 0, tolerance = rounding_error * access_cost(board, board->colours[vertex]);
    unsigned best = NO_COLOUR;
    for (unsigned drive = 0; drive < board->pool->drive_count; drive++) {
        if (!looks_better(board, vertex, &own, drive) || !propose(search, vertex, drive, &exchange))
            continue;
        double earned = profit(search, &exchange, &own);
        bool ties = best != NO_COLOUR && earned >= best_profit - tolerance;
        if (earned > best_profit + tolerance || (ties && free_bytes(board, drive) > free_bytes(board, best))) {
            best_profit = earned;
            best = drive;
        }
    }
    if (best != NO_COLOUR && propose(search, vertex, best, &exchange))
        carry_out(board, &exchange);
}

struct ranked_vertex {
    float total_weight;
    uint32_t vertex;
};

static int most_correlated_first(const void *left, const void *right)
{
    const struct ranked_vertex *a = left, *b = right;
    return a->total_weight != b->total_weight ? COMPARE(b->total_weight, a->total_weight)
                                              : COMPARE(a->vertex, b->vertex);
}

/* Returns how many vertices have an edge. */
static size_t rank_vertices(const struct board *board, struct ranked_vertex *ranking)
{
    size_t count = 0;
    for (uint32_t vertex = 0; vertex < board->chunks.nodes.count; vertex++) {
        float total = 0;
        for (int kind = 0; kind < EVIDENCE_KINDS; kind++)
            for (size_t i = board->conflicts[kind].first[vertex]; i < board->conflicts[kind].first[vertex + 1]; i++)
                total += board->conflicts[kind].neighbours[i].weight;
        if (total > 0)
            ranking[count++] = (struct ranked_vertex){total, vertex};
    }
    qsort(ranking, count, sizeof *ranking, most_correlated_first);
    return count;
}

static int run_passes(struct board *board, bool may_move)
{
    struct ranked_vertex *ranking = array_new(board->chunks.nodes.count, sizeof *ranking);
    if (!ranking)
        return -ENOMEM;
    size_t count = rank_vertices(board, ranking);
    struct search search = {board, may_move, 1 + sqrt(2 * log(1 + (double)count * board->pool->drive_count))};
    double cost = board_conflict_cost(board);
    for (int pass = 0; pass < MAX_PASSES && cost > 0; pass++) {
        for (size_t i = 0; i < count; i++)
            improve_vertex(&search, ranking[i].vertex);
        double before = cost;
        cost = board_conflict_cost(board);
        if (before - cost < least_pass_gain * before)
            break;
    }
    free(ranking);
    return 0;
}

int choose_copies(struct board *board)
{
    for (uint32_t piece = 0; piece < board->piece_count; piece++)
        if (board->pieces[piece].vertex != NO_ID && board->serving[board->pieces[piece].vertex] != piece)
            return run_passes(board, false);
    return 0;
}

int spread_conflicts(struct board *board)
{
    return run_passes(board, true);
}
