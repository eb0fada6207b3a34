/*
 * Sequential runs. A streak is a stretch of a file in which each chunk is usually read with the next. What one rotating
 * drive holds of a streak is cut into runs. A run moves as a whole, and is rewritten in one place if it is scattered.
 */
#include "policy/planner/board.h"
#include "policy/util/array.h"

#include <errno.h>
#include <math.h>

/* Transactions cut a stream every few requests, so not every reading of two neighbours shows in their edge. */
static const double least_streak_share = 1.0 / 3;

/* A head passes over a gap this short sooner than it could seek. Reads are sorted, so it may go either way. */
enum { MAX_HARMLESS_GAP_BYTES = 256 << 10 };

static int in_file_order(const void *left, const void *right, void *chunks)
{
    struct mined_extent a = graph_extent(chunks, *(const uint32_t *)left),
                        b = graph_extent(chunks, *(const uint32_t *)right);
    return a.file != b.file ? COMPARE(a.file, b.file) : COMPARE((uint64_t)a.chunk, (uint64_t)b.chunk);
}

static bool continues_streak(const struct board *board, uint32_t before, uint32_t vertex)
{
    const struct graph *chunks = &board->chunks;
    if (!same_extent(extent_chunk(graph_extent(chunks, before), 1), graph_extent(chunks, vertex)))
        return false;
    double together = graph_edge_weight(chunks, before, vertex);
    return together >= board->options->threshold &&
           together >= least_streak_share * fmaxf(chunks->uses[before], chunks->uses[vertex]);
}

static double wasted_seeks(const struct board *board, const struct piece *before, const struct piece *piece)
{
    if (llabs((int64_t)(piece->offset - (before->offset + before->bytes))) <= MAX_HARMLESS_GAP_BYTES)
        return 0;
    struct edge edge = {before->vertex, piece->vertex,
                        graph_edge_weight(&board->chunks, before->vertex, piece->vertex)};
    return edge.weight >= board->options->threshold && board_evidence(board, edge) == FIRM ? edge.weight : 0;
}

/* Puts `piece` in the run that ends with `last`, or starts one with the two. Does nothing if that would be too long. */
static int extend_run(struct board *board, uint32_t last, uint32_t piece)
{
    struct piece *tail = &board->pieces[last], *added = &board->pieces[piece];
    if ((uint64_t)(tail->run ? board->runs[tail->run - 1].bytes : tail->bytes) + added->bytes > MAX_RUN_BYTES)
        return 0;
    if (!tail->run) {
        struct run *runs = array_grow(board->runs, &board->run_capacity, board->run_count + 1, sizeof *runs);
        if (!runs)
            return -ENOMEM;
        board->runs = runs;
        runs[board->run_count++] = (struct run){.first_piece = last, .piece_count = 1, .bytes = tail->bytes};
        tail->run = (uint32_t)board->run_count;
    }
    struct run *run = &board->runs[tail->run - 1];
    run->piece_count++;
    run->bytes += added->bytes;
    run->wasted_seeks += wasted_seeks(board, tail, added);
    added->run = tail->run;
    added->next_in_run = run->first_piece;
    tail->next_in_run = piece;
    return 0;
}

static int cut_streaks(struct board *board, const uint32_t *vertices, size_t count)
{
    uint32_t latest[MAX_PLAN_DRIVES], streak = 0; /* by drive: the last piece that could be in a run */
    memset(latest, 0xff, sizeof latest);          /* NO_ID */
    int error = 0;
    for (size_t i = 0; !error && i < count; i++) {
        if (i == 0 || !continues_streak(board, vertices[i - 1], vertices[i]))
            streak++;
        uint32_t piece = board->serving[vertices[i]];
        unsigned drive = board->pieces[piece].home;
        if (!board->pieces[piece].streams || board->segments[board->pieces[piece].segment].pinned)
            continue;
        board->pieces[piece].streak = streak;
        if (latest[drive] != NO_ID && board->pieces[latest[drive]].streak == streak)
            error = extend_run(board, latest[drive], piece);
        latest[drive] = piece;
    }
    return error;
}

int find_runs(struct board *board)
{
    uint32_t *vertices = array_new(board->chunks.nodes.count, sizeof *vertices);
    if (!vertices)
        return -ENOMEM;
    size_t count = 0;
    for (uint32_t vertex = 0; vertex < board->chunks.nodes.count; vertex++)
        if (board->serving[vertex] != NO_ID)
            vertices[count++] = vertex;
    qsort_r(vertices, count, sizeof *vertices, in_file_order, &board->chunks);
    int error = cut_streaks(board, vertices, count);
    free(vertices);
    return error;
}

bool run_is_scattered(const struct board *board, uint32_t run)
{
    return run && board->runs[run - 1].wasted_seeks > board->options->payback * 2 * board->runs[run - 1].piece_count;
}

static bool worth_gathering(const struct board *board, const struct run *run)
{
    const struct piece *first = &board->pieces[run->first_piece];
    return stays_put(first) && run_is_scattered(board, first->run) &&
           run->bytes <= board->options->budget_bytes - board->moved_bytes &&
           run->bytes <= board->pool->drives[first->home].room_bytes - board->arriving_bytes[first->home];
}

void gather_runs(struct board *board)
{
    for (size_t i = 0; i < board->run_count; i++) {
        const struct run *run = &board->runs[i];
        if (!worth_gathering(board, run))
            continue;
        for (uint32_t piece = run->first_piece; !board->pieces[piece].gathered;
             piece = board->pieces[piece].next_in_run)
            board->pieces[piece].gathered = true;
        board->arriving_bytes[board->pieces[run->first_piece].home] += run->bytes;
        board->moved_bytes += run->bytes;
    }
}

double broken_run_cost(const struct board *board)
{
    double cost = 0;
    for (size_t i = 0; i < board->run_count; i++) {
        const struct piece *first = &board->pieces[board->runs[i].first_piece];
        if (stays_put(first))
            cost += board->runs[i].wasted_seeks * access_cost(board, first->home);
    }
    return cost;
}
