/* The units of space, and where things lie on a drive. Constants and arithmetic only. */
#pragma once

#include "raid/util/os.h"
#include "raid/util/page.h"

enum {
    CHUNK_BLOCKS = 16,
    CHUNK_BYTES = CHUNK_BLOCKS * BLOCK_BYTES,
    MIN_MEMBERS = 4,
    MAX_MEMBERS = 64,
    FULL_SPARES = 2, /* how many drives may be lost */
    MAX_COPIES = FULL_SPARES + 1,
    LABEL_BLOCKS = 8,
    LABEL_SLOTS = 4, /* two at the front of a drive, two at its end */
    LOG_START_BLOCK = 2 * LABEL_BLOCKS,
    MIN_LOG_BLOCKS = 512,
    MAX_LOG_BLOCKS = 16384,
    DRIVE_CHUNKS_PER_LOG_CHUNK = 32,
    PLACE_BYTES = 6,
};

#define MIN_DRIVE_BYTES (64ULL << 20)
#define MAX_DRIVE_BYTES (64ULL << 40)

/* One bit for each position in the member table. */
typedef uint64_t member_set;
#define MEMBER_BIT(member) ((member_set)1 << (member))
#define for_each_member(member, set) \
    for (member_set member##_left = (set), (member) = 0; \
         member##_left && ((member) = (member_set)__builtin_ctzll(member##_left), true); \
         member##_left &= member##_left - 1)

static inline unsigned count_bits(uint64_t bits)
{
    return (unsigned)__builtin_popcountll(bits);
}

/* A member, and a block of its data area. Zero is nowhere. */
typedef uint64_t place;

static inline place place_at(unsigned member, uint64_t block)
{
    return (uint64_t)(member + 1) << 40 | block;
}

static inline unsigned place_member(place where)
{
    return (unsigned)(where >> 40) - 1;
}

static inline uint64_t place_block(place where)
{
    return where & ((1ULL << 40) - 1);
}

static inline bool place_is_valid(place where)
{
    return place_member(where) < MAX_MEMBERS && place_block(where) < MAX_DRIVE_BYTES / BLOCK_BYTES;
}

struct extent {
    place start;
    unsigned blocks;
};

static inline uint64_t drive_chunks(uint64_t size_bytes)
{
    return size_bytes / CHUNK_BYTES;
}

static inline uint64_t label_block(uint64_t size_bytes, unsigned slot)
{
    return (slot < 2 ? 0 : (drive_chunks(size_bytes) - 1) * CHUNK_BLOCKS) + slot % 2 * LABEL_BLOCKS;
}

static inline unsigned log_blocks_for(uint64_t size_bytes)
{
    return (unsigned)CLAMP(drive_chunks(size_bytes) / DRIVE_CHUNKS_PER_LOG_CHUNK * CHUNK_BLOCKS, MIN_LOG_BLOCKS,
                           MAX_LOG_BLOCKS);
}

/* The data area lies between the log and the last two labels, and is counted in slots of one chunk. */
static inline uint64_t data_slots(uint64_t size_bytes, unsigned log_blocks)
{
    return drive_chunks(MIN(size_bytes, MAX_DRIVE_BYTES)) - (LOG_START_BLOCK + log_blocks) / CHUNK_BLOCKS - 1;
}
