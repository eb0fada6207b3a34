/*
 * The planner's working state, private to this folder: the segments that the graph touches, where their pieces are,
 * and where they would go. A vertex is a chunk in the graph, and its colour is the drive that it would be read from.
 *
 * plan_layout() owns the board, on one thread. Functions that return int give 0 or a negative errno.
 */
#pragma once

#include "policy/miners/adjacency.h"
#include "policy/planner/planner.h"

enum { NO_COLOUR = UINT8_MAX };

struct piece {
    uint64_t offset;
    uint32_t bytes;
    uint32_t segment;
    uint32_t vertex;      /* whose data it holds, or NO_ID */
    uint32_t streak;      /* 0 unless it could be in a run; see runs.c */
    uint32_t run;         /* or 0 */
    uint32_t next_in_run; /* in a circle, so itself if it is in none */
    uint32_t heir_of;     /* the piece whose place it takes, or NO_ID; see trades.c */
    uint8_t home, drive;
    bool is_parity : 1;
    bool streams : 1;  /* a chunk's only copy, at home on a rotating drive: a sequential read finds it there */
    bool gathered : 1; /* to be rewritten beside the rest of its run, even if it stays on its drive */
    bool has_heir : 1;
};

struct segment {
    uint64_t file, first_chunk;
    uint32_t first_piece, piece_count;
    bool pinned;
};

struct run {
    uint32_t first_piece, piece_count;
    uint32_t bytes;
    double wasted_seeks; /* at the gaps between its pieces */
};

/* Whether an edge is heavier than chance would make it. */
enum evidence { FIRM, DOUBTFUL, EVIDENCE_KINDS };

struct board {
    const struct plan_pool *pool;
    const struct plan_options *options;
    struct graph chunks;
    double requests;       /* that the graph was mined from */
    double least_surprise; /* of a firm edge */
    uint32_t *serving;     /* by vertex: the piece that it is read from, or NO_ID if it has no place */
    uint8_t *colours;      /* by vertex */
    struct adjacency conflicts[EVIDENCE_KINDS];
    struct piece *pieces;
    struct segment *segments;
    struct id_map segment_ids;
    struct run *runs; /* run n is at n - 1 */
    size_t piece_count, piece_capacity, segment_capacity, run_count, run_capacity;
    uint64_t arriving_bytes[MAX_PLAN_DRIVES], leaving_bytes[MAX_PLAN_DRIVES], moved_bytes;
};

static inline double access_cost(const struct board *board, unsigned drive)
{
    return board->pool->drives[drive].access_cost;
}

static inline bool stays_put(const struct piece *piece)
{
    return piece->drive == piece->home && !piece->gathered;
}

/* The segment's piece that is on `drive` as the plan stands, or NO_ID. */
static inline uint32_t board_piece_on(const struct board *board, uint32_t segment, unsigned drive)
{
    const struct segment *in = &board->segments[segment];
    for (uint32_t i = in->first_piece; i < in->first_piece + in->piece_count; i++)
        if (board->pieces[i].drive == drive)
            return i;
    return NO_ID;
}

/* board.c. Free the board even if building it fails. */
int board_build(struct board *board, const struct graph *graph, const struct plan_pool *pool,
                const struct plan_options *options);
void board_free(struct board *board);
/* Finds the chunk's segment, and adds it if it is new, which moves the pieces in memory. -ENOENT for a hole. */
int board_locate(struct board *board, uint64_t file, uint64_t chunk, uint32_t *segment);
enum evidence board_evidence(const struct board *board, struct edge edge);
double board_conflict_cost(const struct board *board);

/* Keeps the byte counts and the colours up to date. */
void board_place(struct board *board, uint32_t piece, unsigned drive);

/* runs.c */
int find_runs(struct board *board);
bool run_is_scattered(const struct board *board, uint32_t run); /* enough to repay gathering it; false for run 0 */
void gather_runs(struct board *board);
double broken_run_cost(const struct board *board);

/* colouring.c. The first only chooses which copy of each mirrored chunk is read, and moves nothing. */
int choose_copies(struct board *board);
int spread_conflicts(struct board *board);

/* trades.c */
int trade_places(struct board *board);

/* relabel.c */
int relabel_colours(struct board *board);
