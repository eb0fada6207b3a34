/*
 * Dai, Bao, Zhou and Chen, "Block2Vec: A Deep Learning Strategy on Mining Block Correlations in Storage Systems".
 * Tokens are embedded as vectors, and those at a small angle count as correlated. Each token's nearest are found once,
 * when learning, so that a prediction only merges a few short lists.
 */
#include "policy/sequence/embedding.h"
#include "policy/util/array.h"
#include "policy/util/parallel.h"

#include <errno.h>
#include <math.h>

/* Finding the nearest takes time in the square of the number of tokens. */
enum { MOST_TOKENS = 1 << 15, NEAREST = 32, TOKENS_PER_TILE = 16 };

/* Distances from a request grow by this factor for each request that has come since. */
static const float look_back_weight = 1.1F;

struct near_token {
    uint32_t token; /* NO_ID past the end of a list */
    float distance; /* one less the cosine */
};

struct near_list {
    struct near_token tokens[NEAREST]; /* nearest first */
};

struct block2vec {
    struct vocabulary vocabulary;
    struct near_list *nearest; /* by token */
};

struct nearest_job {
    const struct vector *vectors;
    struct near_list *nearest;
    uint32_t count;
    unsigned shares;
};

static void release(void *state)
{
    struct block2vec *model = state;
    vocabulary_free(&model->vocabulary);
    free(model->nearest);
    model->nearest = NULL;
}

static void insert_near(struct near_list *list, struct near_token near)
{
    int at = NEAREST - 1;
    for (; at > 0 && list->tokens[at - 1].distance > near.distance; at--)
        list->tokens[at] = list->tokens[at - 1];
    list->tokens[at] = near;
}

/* Serves a few tokens in each sweep over the vectors, which do not fit in the fastest cache. */
VECTORISED static void search_tile(const struct nearest_job *job, uint32_t start, uint32_t end)
{
    for (uint32_t token = start; token < end; token++)
        for (int i = 0; i < NEAREST; i++)
            job->nearest[token].tokens[i] = (struct near_token){NO_ID, INFINITY};
    for (uint32_t other = 0; other < job->count; other++) {
        for (uint32_t token = start; token < end; token++) {
            float distance = 1 - vector_dot(&job->vectors[token], &job->vectors[other]);
            if (distance < job->nearest[token].tokens[NEAREST - 1].distance && other != token)
                insert_near(&job->nearest[token], (struct near_token){other, distance});
        }
    }
}

static int search_share(void *argument, unsigned share)
{
    const struct nearest_job *job = argument;
    for (uint32_t start = share * TOKENS_PER_TILE; start < job->count; start += job->shares * TOKENS_PER_TILE)
        search_tile(job, start, job->count - start < TOKENS_PER_TILE ? job->count : start + TOKENS_PER_TILE);
    return 0;
}

static int find_nearest(struct block2vec *model, const struct corpus *corpus, enum embedding_model kind,
                        const struct miner_options *options)
{
    uint32_t count = model->vocabulary.ids.count;
    struct vector *vectors = embed_tokens(&model->vocabulary, corpus, kind, options);
    model->nearest = array_new(count, sizeof *model->nearest);
    struct nearest_job job = {vectors, model->nearest, count, options->threads};
    int error = vectors && model->nearest ? run_shares(job.shares, search_share, &job) : -ENOMEM;
    free(vectors);
    return error;
}

static bool is_near(const struct block2vec *model, uint32_t token, uint32_t other)
{
    for (int i = 0; i < NEAREST; i++)
        if (model->nearest[token].tokens[i].token == other)
            return true;
    return false;
}

/* The vectors choose the edges. The planner needs counts, so each weighs as often as its ends shared a context. */
static int export_graph(const struct block2vec *model, const struct corpus *corpus, struct graph *graph)
{
    int error = vocabulary_add_nodes(&model->vocabulary, graph);
    for (size_t at = 0; !error && at < corpus->count; at++) {
        for (size_t next = at + 1, end = context_end(corpus, at); !error && next < end; next++) {
            uint32_t a = corpus->words[at].token, b = corpus->words[next].token;
            if (is_near(model, a, b) || is_near(model, b, a))
                error = graph_add_edge(graph, a, b, 1);
        }
    }
    return error;
}

static int learn(struct block2vec *model, enum embedding_model kind, const struct miner_options *options,
                 struct history history, struct graph *graph)
{
    struct corpus corpus;
    release(model);
    int error = corpus_build(history, options->frequency_floor, MOST_TOKENS, &model->vocabulary, &corpus);
    if (!error && model->vocabulary.ids.count) {
        error = find_nearest(model, &corpus, kind, options);
        if (!error)
            error = export_graph(model, &corpus, graph);
    }
    corpus_free(&corpus);
    if (error)
        release(model);
    return error;
}

static int learn_skip_gram(void *state, const struct miner_options *options, struct history history,
                           struct graph *graph)
{
    return learn(state, SKIP_GRAM, options, history, graph);
}

static int learn_cbow(void *state, const struct miner_options *options, struct history history, struct graph *graph)
{
    return learn(state, CBOW, options, history, graph);
}

/* What is left of one recent request's list. */
struct cursor {
    const struct near_token *next, *end;
    float weight;
};

static struct cursor *nearest_cursor(struct cursor *cursors, size_t count)
{
    struct cursor *best = NULL;
    for (struct cursor *cursor = cursors; cursor < cursors + count; cursor++)
        if (cursor->next < cursor->end && cursor->next->token != NO_ID &&
            (!best || cursor->next->distance * cursor->weight < best->next->distance * best->weight))
            best = cursor;
    return best;
}

static void predict(const void *state, struct prediction *prediction)
{
    const struct block2vec *model = state;
    struct cursor cursors[LOOK_BACK];
    size_t count = 0;
    float weight = 1;
    for (size_t age = 0; age < prediction->recent_count; age++) {
        uint32_t token = vocabulary_find(&model->vocabulary, prediction->recent[age]);
        if (token != NO_ID)
            cursors[count++] =
                (struct cursor){model->nearest[token].tokens, model->nearest[token].tokens + NEAREST, weight};
        weight *= look_back_weight;
    }
    for (struct cursor *cursor; (cursor = nearest_cursor(cursors, count)); cursor->next++)
        if (!prediction_offer(prediction, model->vocabulary.tokens[cursor->next->token].longest))
            return;
}

const struct miner_kind block2vec_miner = {
    .name = "block2vec",
    .summary = "chunks as vectors, trained with skip-gram",
    .state_bytes = sizeof(struct block2vec),
    .release = release,
    .learn = learn_skip_gram,
    .predict = predict,
};

const struct miner_kind block2vec_cbow_miner = {
    .name = "block2vec-cbow",
    .summary = "chunks as vectors, trained with a continuous bag of words",
    .state_bytes = sizeof(struct block2vec),
    .release = release,
    .learn = learn_cbow,
    .predict = predict,
};
