/*
 * Plans moves that put chunks which are used together on different drives. docs/methods.md names the paper.
 *
 * A conflict is an edge whose two chunks are on one drive. It costs the edge's weight times that drive's access cost.
 * A move costs one access on each of its two drives, and gains the conflicts that it removes. By default the gain must
 * be over twice the cost, since conflicts between pairs overstate the time lost when three or more chunks meet.
 *
 * - A mirrored chunk can be read from any copy, so the best copies are chosen first, for free.
 * - A move to a slower drive is charged for every use of the chunk. One to a faster drive earns only its conflicts.
 * - A drive's room does not count what the plan frees, so segments can be moved in any order.
 * - Random reads make edges too, and some move always fits them. An edge that chance could explain is doubtful, and
 *   counts only beyond what the luckiest candidate move would get by chance. The others are firm, and count in full.
 *
 * Three things can still cause needless moves: a file of a few MiB that lies unevenly on many drives may be evened out;
 * the block2vec miners keep only some of the chance edges, which can pass for a pattern; and a file that is scanned in
 * a loop with no pause has its end correlated with its start. Groups that are prefetched whole, with no pause between
 * them, are seen as one transaction, so a few of their chunks may go on sharing a drive.
 *
 * The caller describes the drives, and says through `locate` where a chunk's segment lies. A plan changes only which
 * drive holds each piece: no segment gains or loses a piece, or gets two on one drive. No state and no locks; `locate`
 * is called on the caller's thread, and nothing that the caller passes is kept.
 */
#pragma once

#include "policy/miners/graph.h"

enum { MAX_PLAN_DRIVES = 250, MAX_SEGMENT_PIECES = 64, PARITY_PIECE = -1, MAX_RUN_BYTES = 512 << 10 };

/* Chunks that trade places are of one file, and their segments start at most this far apart. */
enum { TRADE_REACH_CHUNKS = 32 };
#define ANY_OFFSET UINT64_MAX

struct plan_drive {
    double access_cost;  /* the time of one random access to a chunk, in any unit: what a conflict costs here */
    uint64_t room_bytes; /* the most that may be written to it; 0 for a drive that must take nothing */
    bool rotates;        /* so sequential runs matter */
};

/* A data chunk, one copy of a mirrored chunk, or parity. */
struct piece_place {
    uint64_t offset; /* in bytes, on the drive */
    uint32_t bytes;
    uint16_t drive;
    int16_t chunk; /* counted from the segment's first, or PARITY_PIECE */
};

/* A segment that already has two pieces on one drive counts as pinned. */
struct segment_place {
    uint64_t first_chunk; /* in its file */
    bool pinned;          /* must not move, though others may move out of its way */
    unsigned piece_count;
    struct piece_place pieces[MAX_SEGMENT_PIECES];
};

struct plan_pool {
    const struct plan_drive *drives;
    unsigned drive_count;
    /* Fills the zeroed `place`. Returns 0; -ENOENT for a hole or a deleted file; or an error that ends the planning. */
    int (*locate)(void *context, uint64_t file, uint64_t chunk, struct segment_place *place);
    void *context;
};

struct plan_options {
    double threshold;      /* lighter edges are ignored */
    uint64_t budget_bytes; /* the most to move */
    double payback;        /* a move's gain must be more than this many times its cost; 0 takes any gain */
    bool doubt_chance;     /* do not move for a gain that chance could explain */
    bool count_writes;     /* as if they were reads; otherwise they are ignored */
    bool gather_only;      /* make runs contiguous, and leave every piece on its drive */
};

/* For a mount: reads only, and only moves that are sure to repay their cost. */
extern const struct plan_options default_plan_options;

struct move {
    uint64_t file, first_chunk; /* the segment */
    uint64_t offset;            /* on `to`: the place that another move of the plan leaves, or ANY_OFFSET */
    uint32_t bytes;
    uint16_t piece;    /* its position in what `locate` gave */
    uint16_t from, to; /* the same drive, if the move only makes a run contiguous */
};

/*
 * Moves are sorted by file and segment. Those of one segment must take effect together, or not at all. Those with no
 * offset should be laid end to end, in that order.
 */
struct plan {
    struct move *moves;
    size_t move_count;
    uint64_t moved_bytes;
    /* In the unit of `access_cost`: time lost to conflicts and broken runs, if the mined accesses came again. */
    double delay_before, delay_after;
    double move_cost; /* the reads and writes that the moves take */
};

/* Returns 0, -ENOMEM, -EINVAL for a pool or segment that makes no sense, or the error of `locate`. */
int plan_layout(const struct graph *graph, const struct plan_pool *pool, const struct plan_options *options,
                struct plan *plan);
void plan_free(struct plan *plan);
