/*
 * Trains a vector for each token, so that tokens with like contexts point the same way. No state. The result depends
 * only on the corpus, the seed and the number of threads.
 */
#pragma once

#include "policy/sequence/corpus.h"
#include "policy/sequence/vector.h"

enum embedding_model { SKIP_GRAM, CBOW };
enum { TIME_LEVELS = 3 };

/* How many of the nested windows hold a neighbour `gap_ns` away: the whole context, half `window_ns`, and a quarter. */
unsigned time_levels(uint64_t gap_ns, uint64_t window_ns);

/* Returns vectors of length one, by token, which the caller frees; NULL if memory ran out. Needs a token at least. */
struct vector *embed_tokens(const struct vocabulary *vocabulary, const struct corpus *corpus,
                            enum embedding_model model, const struct miner_options *options);
