/* What miners learn from: timed requests for runs of chunks. Plain values. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { MINED_CHUNK_BYTES = 64 << 10, MAX_EXTENT_CHUNKS = 16 };

/* The chunks that one request touches. A read and a write of the same chunks are different extents. No padding. */
struct mined_extent {
    uint64_t file;        /* an inode, or a trace's volume */
    uint64_t chunk : 48;  /* the first: its byte offset / MINED_CHUNK_BYTES */
    uint64_t chunks : 15; /* 1 to MAX_EXTENT_CHUNKS */
    uint64_t write : 1;
};
_Static_assert(sizeof(struct mined_extent) == 16, "extents are hashed and compared bytewise");

struct access {
    struct mined_extent extent;
    uint64_t time_ns;    /* when it was issued, on any steady clock */
    uint64_t latency_ns; /* 0 if unknown */
};

static inline bool same_extent(struct mined_extent a, struct mined_extent b)
{
    return !memcmp(&a, &b, sizeof a);
}

/* The extent's `i`th chunk alone. */
static inline struct mined_extent extent_chunk(struct mined_extent extent, unsigned i)
{
    extent.chunk += i;
    extent.chunks = 1;
    return extent;
}

/* Whether `extent` holds the first chunk of `other`, in the same direction. */
static inline bool extent_holds(struct mined_extent extent, struct mined_extent other)
{
    return extent.file == other.file && extent.write == other.write &&
           (uint64_t)other.chunk - (uint64_t)extent.chunk < (uint64_t)extent.chunks;
}
