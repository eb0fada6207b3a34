#include "policy/planner/planner.h"

#include "policy/planner/board.h"
#include "policy/util/array.h"

#include <errno.h>
#include <math.h>

/* A payback of two, since conflicts between pairs overstate the time lost when three or more chunks meet. */
const struct plan_options default_plan_options = {
    .threshold = 1, .budget_bytes = UINT64_MAX, .payback = 2, .doubt_chance = true};

static bool makes_sense(const struct plan_pool *pool, const struct plan_options *options)
{
    if (pool->drive_count < 1 || pool->drive_count > MAX_PLAN_DRIVES)
        return false;
    for (unsigned drive = 0; drive < pool->drive_count; drive++)
        if (!isfinite(pool->drives[drive].access_cost) || pool->drives[drive].access_cost <= 0)
            return false;
    return options->threshold >= 0 && options->payback >= 0;
}

static int in_file_order(const void *left, const void *right)
{
    const struct move *a = left, *b = right;
    if (a->file != b->file)
        return COMPARE(a->file, b->file);
    return a->first_chunk != b->first_chunk ? COMPARE(a->first_chunk, b->first_chunk) : COMPARE(a->piece, b->piece);
}

static int list_moves(const struct board *board, struct plan *plan)
{
    size_t count = 0;
    for (size_t i = 0; i < board->piece_count; i++)
        count += !stays_put(&board->pieces[i]);
    plan->moves = array_new(count, sizeof *plan->moves);
    if (!plan->moves)
        return -ENOMEM;
    for (size_t i = 0; i < board->piece_count; i++) {
        const struct piece *piece = &board->pieces[i];
        const struct segment *segment = &board->segments[piece->segment];
        if (stays_put(piece))
            continue;
        uint64_t offset = piece->heir_of == NO_ID ? ANY_OFFSET : board->pieces[piece->heir_of].offset;
        plan->moves[plan->move_count++] = (struct move){.file = segment->file,
                                                        .first_chunk = segment->first_chunk,
                                                        .offset = offset,
                                                        .bytes = piece->bytes,
                                                        .piece = (uint16_t)(i - segment->first_piece),
                                                        .from = piece->home,
                                                        .to = piece->drive};
        plan->moved_bytes += piece->bytes;
        plan->move_cost += access_cost(board, piece->home) + access_cost(board, piece->drive);
    }
    qsort(plan->moves, plan->move_count, sizeof *plan->moves, in_file_order);
    return 0;
}

static double delay(const struct board *board)
{
    return board_conflict_cost(board) + broken_run_cost(board);
}

static int solve(struct board *board, struct plan *plan)
{
    /* First, so that no move gets the credit for what reading another copy gives for free. */
    int error = choose_copies(board);
    plan->delay_before = delay(board);
    if (!error && !board->options->gather_only)
        error = spread_conflicts(board);
    if (!error && !board->options->gather_only)
        error = relabel_colours(board);
    if (error)
        return error;
    gather_runs(board);
    if ((error = trade_places(board)))
        return error;
    plan->delay_after = delay(board);
    if (plan->delay_after < plan->delay_before)
        return list_moves(board, plan);
    plan->delay_after = plan->delay_before;
    return 0;
}

int plan_layout(const struct graph *graph, const struct plan_pool *pool, const struct plan_options *options,
                struct plan *plan)
{
    *plan = (struct plan){0};
    if (!makes_sense(pool, options))
        return -EINVAL;
    struct board board;
    int error = board_build(&board, graph, pool, options);
    if (!error)
        error = solve(&board, plan);
    board_free(&board);
    if (error)
        plan_free(plan);
    return error;
}

void plan_free(struct plan *plan)
{
    free(plan->moves);
    *plan = (struct plan){0};
}
