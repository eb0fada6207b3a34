/*
 * One interface for every way of learning what is used together.
 *
 * Feed a miner accesses in order of time. miner_learn() then turns what it remembers into a graph for the planner,
 * and miner_predict() answers from the last miner_learn(). A miner owns its graph. It has no lock: one thread at a
 * time, though miner_learn() may use more inside. Functions that return int give a negative errno on failure.
 */
#pragma once

#include "policy/miners/graph.h"

enum { MAX_PREDICTIONS = 256, LOOK_BACK = 5 };
enum { MIN_TABLE_ENTRIES = 8, MAX_TABLE_ENTRIES = 1 << 21 };

struct miner_options {
    uint64_t window_ns; /* of a transaction; 0 for twice the mean latency */
    uint64_t seed;
    uint32_t history_limit;   /* the most recent accesses that a batch miner learns from */
    uint32_t table_entries;   /* in each tier of the synopsis */
    uint32_t frequency_floor; /* block2vec and the probability graph ignore chunks seen fewer times */
    unsigned threads;
    bool save_repeated_only; /* miner_save() leaves out what was seen just once */
};

extern const struct miner_options default_miner_options;

/* What a batch miner learns from: oldest first, and time never runs backwards. Valid during the call only. */
struct history {
    const struct access *accesses;
    size_t count;
};

/* The chunks likeliest to be wanted next, best first. */
struct prediction {
    const struct mined_extent *recent; /* the latest requests, newest first */
    size_t recent_count;               /* 1 to LOOK_BACK */
    size_t wanted;                     /* at most MAX_PREDICTIONS */
    size_t count;
    struct mined_extent chunks[MAX_PREDICTIONS]; /* single chunks, distinct, and none of them in recent[0] */
};

/* An algorithm. List it in policy/miners/list.h. */
struct miner_kind {
    const char *name, *summary;
    size_t state_bytes; /* its state starts zeroed */
    /* Optional. `release` is also called after a failed `start`. */
    int (*start)(void *state, const struct miner_options *options);
    void (*release)(void *state);
    /* An online miner has this, and gets an empty history. A batch miner leaves it NULL. */
    void (*observe)(void *state, const struct access *access);
    /* Fills the empty `graph`. May be called again and again. */
    int (*learn)(void *state, const struct miner_options *options, struct history history, struct graph *graph);
    /* Calls prediction_offer(). If NULL, the heaviest neighbours in the graph are predicted. */
    void (*predict)(const void *state, struct prediction *prediction);
    /* Optional, for a miner that can outlive the process: see miner_save() and miner_load(). */
    int (*save)(void *state, uint8_t **bytes, size_t *size);
    int (*load)(void *state, const uint8_t *bytes, size_t size);
};

/* Ends with NULL. The first is the default. */
extern const struct miner_kind *const miner_kinds[];

/* In any letter case. NULL if there is none. */
const struct miner_kind *miner_kind_named(const char *name);

/* Appends the chunks of `extent` that fit and may be predicted. False once the prediction is full. */
bool prediction_offer(struct prediction *prediction, struct mined_extent extent);

struct miner;

/* -EINVAL if an option is zero that must not be, or is too large. */
int miner_create(const struct miner_kind *kind, const struct miner_options *options, struct miner **miner);
void miner_destroy(struct miner *miner);

/* -EINVAL for an extent that is empty or too long. An access that is out of order counts as simultaneous. */
int miner_observe(struct miner *miner, const struct access *access);

/* After a failure the graph is empty. */
int miner_learn(struct miner *miner);

/* Its contents change at the next miner_learn(). */
const struct graph *miner_graph(const struct miner *miner);

/* Frees the graph, and keeps what it was learned from. */
void miner_forget_graph(struct miner *miner);

/* The caller sets `recent`, `recent_count` and `wanted`. The first call after learning may build an index. */
int miner_predict(struct miner *miner, struct prediction *prediction);

/* The caller frees `*bytes`. -ENOTSUP if this kind keeps nothing across mounts. */
int miner_save(struct miner *miner, uint8_t **bytes, size_t *size);

/* Into a new miner. -EBADMSG, with nothing loaded, if the bytes are damaged or of another format. */
int miner_load(struct miner *miner, const uint8_t *bytes, size_t size);
