/* The synopsis miner's state, which its counting shares with its saving. It belongs to one miner, and has no locks. */
#pragma once

#include "policy/miners/tier_table.h"
#include "policy/miners/transaction.h"

enum { ITEMS, PAIRS, TABLES };

/* The transaction's newest extent with an earlier one. */
struct pair {
    struct mined_extent key[2];
    unsigned places[2]; /* in the transaction */
    uint32_t hash;
};

/* A request is hashed when it comes and counted when the next does, which gives its buckets time to reach the cache. */
struct arrival {
    struct mined_extent extent;
    uint32_t hash;
    unsigned place; /* in its transaction, so also the number of its pairs */
    bool waiting;
    struct pair pairs[MAX_TRANSACTION_REQUESTS - 1];
};

struct synopsis {
    struct tier_table tables[TABLES];
    struct ring_link *pairs_of; /* a head for each item slot, then a link for each end of each pair slot */
    struct transaction transaction;
    uint32_t item_slots[MAX_TRANSACTION_REQUESTS]; /* of the transaction's extents: too recent to be evicted */
    uint64_t transactions_since_halving;
    struct arrival arrivals[2];
    unsigned latest_arrival;
    bool saves_recent_tier;
};

struct saved_entry {
    struct mined_extent key[2];
    uint32_t count;
    enum tier tier;
};

/* The order of a pair's two extents. */
static inline bool comes_before(struct mined_extent a, struct mined_extent b)
{
    if (a.file != b.file)
        return a.file < b.file;
    if (a.chunk != b.chunk)
        return a.chunk < b.chunk;
    return a.chunks != b.chunks ? a.chunks < b.chunks : a.write < b.write;
}

/* Counts the request that is still waiting, if there is one. */
void synopsis_catch_up(struct synopsis *synopsis);
/* Entries must come oldest first, so that a table smaller than the saved one keeps the newest. */
void synopsis_restore(struct synopsis *synopsis, int which, const struct saved_entry *entry);

/* A miner_kind's `save` and `load`. */
int synopsis_save(void *state, uint8_t **bytes, size_t *size);
int synopsis_load(void *state, const uint8_t *bytes, size_t size);
