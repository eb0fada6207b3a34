/*
 * What prefetching knows: for each chunk, those that are read with it. Built from any miner's graph of single chunks.
 * Following the links from one chunk to the next gives a whole working set, though a miner sees only near neighbours.
 *
 * A table is read-only once built, and owns its memory. A pass is plain state. The caller locks both.
 */
#pragma once

#include "policy/miners/adjacency.h"

enum { MAX_COMPANION_EDGES = 1 << 15, COMPANIONS_AHEAD = 24, PASS_MEMORY_CHUNKS = 64 };

struct companions {
    struct graph graph;
    struct adjacency heaviest;
};

/*
 * Takes the heaviest edges of `learned` that came twice or more. While there is room it adds the steady edges of
 * `earlier`, which may be NULL, between chunks that `learned` has nothing on, so a set outlasts the history that it was
 * mined from. Returns 0 or -ENOMEM. Free the table either way.
 */
int companions_build(struct companions *companions, const struct graph *learned, const struct graph *earlier);
void companions_free(struct companions *companions);

/* The chunks read lately, which need no fetching. It starts over when one comes again, or after a pause. */
struct pass {
    uint64_t count, latest_ns;
    struct mined_extent chunks[PASS_MEMORY_CHUNKS];
};

/* False if the chunk is the one that was read last. */
bool pass_note(struct pass *pass, struct mined_extent chunk, uint64_t now_ns);

/* The chunks linked to `chunk` that the pass has not read, nearest first. Returns their number. */
unsigned companions_of(const struct companions *companions, const struct pass *pass, struct mined_extent chunk,
                       struct mined_extent found[COMPANIONS_AHEAD]);
