/*
 * Keeping sequential reads as fast as they were. A rotating drive holds its part of a file end to end, so a chunk that
 * went to free space would cost every such read two seeks. Instead it trades places with a chunk of the same stretch of
 * the file, and each drive goes on holding that stretch in the same blocks.
 *
 * The partner is the chunk of its own segment that it displaces. If it displaces parity or nothing, a chunk of a nearby
 * segment goes the other way for that purpose alone.
 */
#include "policy/planner/board.h"

#include <errno.h>

static bool can_trade(const struct board *board, const struct piece *piece)
{
    return piece->streams && piece->bytes == MINED_CHUNK_BYTES && !run_is_scattered(board, piece->run);
}

static bool needs_a_place(const struct board *board, const struct piece *piece)
{
    return piece->drive != piece->home && piece->heir_of == NO_ID && board->pool->drives[piece->drive].rotates &&
           can_trade(board, piece);
}

static bool leaves_a_place(const struct board *board, const struct piece *piece)
{
    return piece->drive != piece->home && !piece->has_heir && can_trade(board, piece);
}

static void bequeath(struct board *board, uint32_t leaver, uint32_t heir)
{
    board->pieces[leaver].has_heir = true;
    board->pieces[heir].heir_of = leaver;
}

/* A piece of the same segment that leaves a place on `drive`, or with NO_COLOUR on any. NO_ID if there is none. */
static uint32_t find_leaver(const struct board *board, uint32_t piece, unsigned drive)
{
    const struct segment *segment = &board->segments[board->pieces[piece].segment];
    for (uint32_t i = segment->first_piece; i < segment->first_piece + segment->piece_count; i++)
        if ((drive == NO_COLOUR || board->pieces[i].home == drive) && leaves_a_place(board, &board->pieces[i]))
            return i;
    return NO_ID;
}

static bool would_conflict(const struct board *board, const struct piece *piece, unsigned drive)
{
    if (piece->vertex == NO_ID)
        return false;
    const struct adjacency *firm = &board->conflicts[FIRM];
    double added = 0;
    for (size_t i = firm->first[piece->vertex]; i < firm->first[piece->vertex + 1]; i++) {
        unsigned colour = board->colours[firm->neighbours[i].node];
        added += firm->neighbours[i].weight * (float)((colour == drive) - (colour == piece->drive));
    }
    return added > 0 && added >= board->options->threshold;
}

static bool has_room(const struct board *board, unsigned drive, uint32_t bytes)
{
    return board->arriving_bytes[drive] + bytes <= board->pool->drives[drive].room_bytes;
}

/* Sends the segment's chunk that is on `from` to `to`, if that does no harm. Returns it, or NO_ID. */
static uint32_t send_back(struct board *board, uint32_t segment, unsigned from, unsigned to)
{
    uint32_t chunk = board_piece_on(board, segment, from), displaced = board_piece_on(board, segment, to);
    if (chunk == NO_ID || board->segments[segment].pinned)
        return NO_ID;
    const struct piece *piece = &board->pieces[chunk], *parity = displaced == NO_ID ? NULL : &board->pieces[displaced];
    uint32_t parity_bytes = parity ? parity->bytes : 0;
    if (!stays_put(piece) || !can_trade(board, piece) || (parity && (!parity->is_parity || !stays_put(parity))) ||
        !has_room(board, to, piece->bytes) || !has_room(board, from, parity_bytes) ||
        piece->bytes + parity_bytes > board->options->budget_bytes - board->moved_bytes ||
        would_conflict(board, piece, to))
        return NO_ID;
    board_place(board, chunk, to);
    if (parity)
        board_place(board, displaced, from);
    return chunk;
}

/* Tries the segment that holds the chunk so far from the start of the piece's own. */
static int try_neighbour(struct board *board, uint32_t piece, uint32_t leaver, int distance_chunks)
{
    struct segment own = board->segments[board->pieces[piece].segment];
    if (distance_chunks < 0 && own.first_chunk < (uint64_t)-distance_chunks)
        return 0;
    uint32_t segment;
    int error = board_locate(board, own.file, own.first_chunk + (uint64_t)distance_chunks, &segment);
    if (error || board->segments[segment].first_chunk + TRADE_REACH_CHUNKS < own.first_chunk)
        return error == -ENOENT ? 0 : error;
    uint32_t partner = send_back(board, segment, board->pieces[piece].drive, board->pieces[leaver].home);
    if (partner != NO_ID) {
        bequeath(board, partner, piece);
        bequeath(board, leaver, partner);
    }
    return 0;
}

static int trade_with_a_neighbour(struct board *board, uint32_t piece)
{
    const struct segment *segment = &board->segments[board->pieces[piece].segment];
    uint32_t leaver = find_leaver(board, piece, NO_COLOUR);
    int width = 0, error = 0;
    for (uint32_t i = 0; i < segment->piece_count; i++)
        width += board->pieces[segment->first_piece + i].is_parity ? 0 : 1;
    /* The next, the one before, the next but one, and so on. */
    for (int distance = width;
         !error && leaver != NO_ID && board->pieces[piece].heir_of == NO_ID && distance <= TRADE_REACH_CHUNKS;
         distance = distance > 0 ? -distance : width - distance)
        error = try_neighbour(board, piece, leaver, distance);
    return error;
}

int trade_places(struct board *board)
{
    size_t count = board->piece_count;
    for (uint32_t piece = 0; piece < count; piece++) {
        const struct piece *moved = &board->pieces[piece];
        uint32_t leaver = needs_a_place(board, moved) ? find_leaver(board, piece, moved->drive) : NO_ID;
        if (leaver != NO_ID)
            bequeath(board, leaver, piece);
    }
    int error = 0;
    for (uint32_t piece = 0; !error && piece < count; piece++)
        if (needs_a_place(board, &board->pieces[piece]))
            error = trade_with_a_neighbour(board, piece);
    return error;
}
