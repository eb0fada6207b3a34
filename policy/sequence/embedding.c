/*
 * Gradient descent on a hierarchical softmax: a token's probability is the product of the turns that lead to its leaf
 * in the Huffman tree, and each fork has a vector that decides its turn. Skip-gram predicts each neighbour from a
 * word; CBOW predicts the word from its neighbours together.
 *
 * Threads do not race on shared weights. In each round every thread trains its own copy on its own stretch of the
 * corpus, and each vector then becomes the mean of the copies that changed it.
 */
#include "policy/sequence/embedding.h"

#include "policy/sequence/huffman.h"
#include "policy/util/array.h"
#include "policy/util/parallel.h"
#include "policy/util/random.h"

#include <errno.h>
#include <math.h>

enum { STRETCH_WORDS = 8192, WINDOW_IN_MEDIAN_GAPS = 8 };
enum { WANTED_STEPS = 400 * 1000, MIN_EPOCHS = 2, MAX_EPOCHS = 20 }; /* a short history is read more often */
enum { SIGMOID_STEPS = 512, SIGMOID_REACH = 6 };

static const float first_rates[] = {[SKIP_GRAM] = 0.025F, [CBOW] = 0.05F};

struct training {
    const struct corpus *corpus;
    enum embedding_model model;
    uint32_t token_count;
    struct huffman_node *tree;
    uint64_t window_ns;
    float sigmoid[SIGMOID_STEPS];
    size_t vector_count;    /* one for each node of the tree: a token's input, or a fork's weights */
    struct vector *vectors; /* the agreed ones; then, if there are several shares, a copy for each */
    unsigned shares;
    size_t round_start, step_count; /* steps count words, through all epochs */
};

unsigned time_levels(uint64_t gap_ns, uint64_t window_ns)
{
    return 1 + (gap_ns <= window_ns / 2) + (gap_ns <= window_ns / 4);
}

static unsigned closeness(const struct training *training, size_t a, size_t b)
{
    uint64_t first_ns = training->corpus->words[a < b ? a : b].time_ns;
    return time_levels(training->corpus->words[a < b ? b : a].time_ns - first_ns, training->window_ns);
}

static float sigmoid(const struct training *training, float x)
{
    float step = (x + SIGMOID_REACH) * ((float)SIGMOID_STEPS / (2 * SIGMOID_REACH));
    if (step >= SIGMOID_STEPS)
        return 1;
    return step > 0 ? training->sigmoid[(int)step] : 0;
}

/* Teaches the forks above `target` to lead `input` there. Returns how `input` should change. */
static struct vector descend(const struct training *training, struct vector *vectors, struct vector input,
                             uint32_t target, float rate)
{
    struct vector change = {0};
    for (const struct huffman_node *node = &training->tree[target]; node->parent != NO_ID;
         node = &training->tree[node->parent]) {
        struct vector *fork = &vectors[node->parent];
        float error = rate * ((float)node->is_right - sigmoid(training, vector_dot(&input, fork)));
        vector_add_scaled(&change, fork, error);
        vector_add_scaled(fork, &input, error);
    }
    return change;
}

/* A neighbour that is in several of the time windows gets one longer step in place of several. */
VECTORISED static void train_skip_gram(const struct training *training, struct vector *vectors, size_t at, float rate)
{
    const struct word *words = training->corpus->words;
    struct vector *input = &vectors[words[at].token];
    for (size_t i = context_start(training->corpus, at), end = context_end(training->corpus, at); i < end; i++) {
        if (i == at)
            continue;
        struct vector change =
            descend(training, vectors, *input, words[i].token, rate * (float)closeness(training, i, at));
        vector_add_scaled(input, &change, 1);
    }
}

VECTORISED static void train_cbow(const struct training *training, struct vector *vectors, size_t at, float rate)
{
    const struct word *words = training->corpus->words;
    size_t start = context_start(training->corpus, at), end = context_end(training->corpus, at);
    for (unsigned level = 1; level <= TIME_LEVELS; level++) {
        struct vector *inputs[2 * CONTEXT_WORDS], mean = {0};
        unsigned count = 0;
        for (size_t i = start; i < end; i++)
            if (i != at && closeness(training, i, at) >= level)
                inputs[count++] = &vectors[words[i].token];
        if (!count)
            return;
        for (unsigned i = 0; i < count; i++)
            vector_add_scaled(&mean, inputs[i], 1 / (float)count);
        struct vector change = descend(training, vectors, mean, words[at].token, rate);
        for (unsigned i = 0; i < count; i++)
            vector_add_scaled(inputs[i], &change, 1);
    }
}

static struct vector *copy_for(const struct training *training, unsigned share)
{
    return training->vectors + (training->shares > 1 ? (share + 1) * training->vector_count : 0);
}

static int train_share(void *job, unsigned share)
{
    const struct training *training = job;
    struct vector *vectors = copy_for(training, share);
    if (vectors != training->vectors)
        memcpy(vectors, training->vectors, training->vector_count * sizeof *vectors);
    size_t start = training->round_start + (size_t)share * STRETCH_WORDS;
    for (size_t step = start; step < start + STRETCH_WORDS && step < training->step_count; step++) {
        float rate = first_rates[training->model] * (1 - (float)step / (float)training->step_count);
        (training->model == CBOW ? train_cbow : train_skip_gram)(training, vectors, step % training->corpus->count,
                                                                 rate);
    }
    return 0;
}

static int merge_share(void *job, unsigned share)
{
    const struct training *training = job;
    size_t end = training->vector_count * (share + 1) / training->shares;
    for (size_t i = training->vector_count * share / training->shares; i < end; i++) {
        struct vector mean_change = {0};
        unsigned changed = 0;
        for (unsigned copy = 0; copy < training->shares; copy++) {
            struct vector change = copy_for(training, copy)[i];
            vector_add_scaled(&change, &training->vectors[i], -1);
            changed += vector_dot(&change, &change) > 0;
            vector_add_scaled(&mean_change, &change, 1);
        }
        if (changed)
            vector_add_scaled(&training->vectors[i], &mean_change, 1 / (float)changed);
    }
    return 0;
}

static int shortest_first(const void *left, const void *right)
{
    return COMPARE(*(const uint64_t *)left, *(const uint64_t *)right);
}

/* The window follows the workload's own pace, so that it tells near from far on fast and slow drives alike. */
static int choose_window(struct training *training)
{
    const struct corpus *corpus = training->corpus;
    uint64_t *gaps_ns = array_new(corpus->count, sizeof *gaps_ns);
    if (!gaps_ns)
        return -ENOMEM;
    size_t count = 0;
    for (size_t i = 1; i < corpus->count; i++)
        if (corpus->words[i].sentence == corpus->words[i - 1].sentence)
            gaps_ns[count++] = corpus->words[i].time_ns - corpus->words[i - 1].time_ns;
    qsort(gaps_ns, count, sizeof *gaps_ns, shortest_first);
    training->window_ns = WINDOW_IN_MEDIAN_GAPS * gaps_ns[count / 2];
    free(gaps_ns);
    return 0;
}

static void initialise(struct training *training, uint64_t seed)
{
    for (int i = 0; i < SIGMOID_STEPS; i++)
        training->sigmoid[i] = 1 / (1 + expf(SIGMOID_REACH * (1 - (2 * (float)i + 1) / SIGMOID_STEPS)));
    struct random random = {seed};
    for (uint32_t token = 0; token < training->token_count; token++)
        for (int i = 0; i < DIMENSIONS; i++)
            training->vectors[token].groups[i / LANES][i % LANES] =
                (float)(random_fraction(&random) - 0.5) / DIMENSIONS;
    size_t words = training->corpus->count, epochs = WANTED_STEPS / (words + 1);
    training->step_count = words * (epochs < MIN_EPOCHS ? MIN_EPOCHS : epochs > MAX_EPOCHS ? MAX_EPOCHS : epochs);
}

static int train(struct training *training, uint64_t seed)
{
    initialise(training, seed);
    int error = choose_window(training);
    for (; !error && training->round_start < training->step_count;
         training->round_start += (size_t)training->shares * STRETCH_WORDS) {
        error = run_shares(training->shares, train_share, training);
        if (!error && training->shares > 1)
            error = run_shares(training->shares, merge_share, training);
    }
    return error;
}

/*
 * CBOW finds the member that a context lacks, so the inputs of one group learn to push against each other. A token is
 * therefore described by the hidden layer instead: the sum of the inputs over all its contexts.
 */
static void sum_contexts(const struct training *training, struct vector *sums)
{
    const struct corpus *corpus = training->corpus;
    for (size_t at = 0; at < corpus->count; at++)
        for (size_t i = context_start(corpus, at), end = context_end(corpus, at); i < end; i++)
            vector_add_scaled(&sums[corpus->words[at].token], &training->vectors[corpus->words[i].token],
                              (float)closeness(training, i, at));
}

static struct vector *unit_vectors(const struct training *training)
{
    struct vector *units = array_new(training->token_count, sizeof *units);
    if (!units)
        return NULL;
    if (training->model == CBOW)
        sum_contexts(training, units);
    else
        memcpy(units, training->vectors, training->token_count * sizeof *units);
    for (uint32_t i = 0; i < training->token_count; i++) {
        struct vector whole = units[i];
        float length = sqrtf(vector_dot(&whole, &whole));
        units[i] = (struct vector){0};
        if (length > 0)
            vector_add_scaled(&units[i], &whole, 1 / length);
    }
    return units;
}

struct vector *embed_tokens(const struct vocabulary *vocabulary, const struct corpus *corpus,
                            enum embedding_model model, const struct miner_options *options)
{
    uint32_t count = vocabulary->ids.count;
    struct training training = {.corpus = corpus,
                                .model = model,
                                .token_count = count,
                                .tree = huffman_build(vocabulary->tokens, count),
                                .vector_count = 2 * (size_t)count - 1,
                                .shares = options->threads};
    size_t copies = training.shares > 1 ? training.shares + 1 : 1;
    training.vectors = array_new(copies * training.vector_count, sizeof *training.vectors);
    bool trained = training.tree && training.vectors && train(&training, options->seed) == 0;
    struct vector *units = trained ? unit_vectors(&training) : NULL;
    free(training.tree);
    free(training.vectors);
    return units;
}
