/*
 * A history as sentences of tokens, for the miners that learn from order.
 *
 * A token stands for the requests that start at one chunk in one direction. Rare tokens are left out, a token that
 * repeats at once is kept once, and a pause ends a sentence. Owns its arrays. Read-only once built.
 */
#pragma once

#include "policy/miners/miner.h"

enum { CONTEXT_WORDS = LOOK_BACK, CUTTING_WINDOW_NS = 1000 * 1000 * 1000 };

struct token {
    struct mined_extent longest; /* of the requests that it stands for */
    uint32_t count;
};

struct vocabulary {
    struct id_map ids;    /* by first chunk; the most frequent is 0 */
    struct token *tokens; /* by id */
};

struct word {
    uint64_t time_ns;
    uint32_t token;
    uint32_t sentence;
};

struct corpus {
    struct word *words;
    size_t count;
};

/* Keeps the `most_tokens` most frequent of those that reach the floor. Returns 0 or -ENOMEM; free both either way. */
int corpus_build(struct history history, uint32_t frequency_floor, uint32_t most_tokens, struct vocabulary *vocabulary,
                 struct corpus *corpus);
void corpus_free(struct corpus *corpus);
void vocabulary_free(struct vocabulary *vocabulary);

/* The token for a request, or NO_ID. */
uint32_t vocabulary_find(const struct vocabulary *vocabulary, struct mined_extent request);

/* Makes node n of the empty `graph` stand for token n. Returns 0 or -ENOMEM. */
int vocabulary_add_nodes(const struct vocabulary *vocabulary, struct graph *graph);

/* The context of the word at `at` runs from its start to just before its end, and includes the word itself. */
size_t context_start(const struct corpus *corpus, size_t at);
size_t context_end(const struct corpus *corpus, size_t at);
