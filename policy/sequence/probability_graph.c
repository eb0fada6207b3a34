/* Block2Vec's baseline: count what comes within a few requests after each token, and predict the commonest. */
#include "policy/sequence/corpus.h"
#include "policy/util/array.h"

#include <errno.h>

enum { MOST_TOKENS = 1 << 18 };

struct successor {
    uint32_t token;
    uint32_t count;
};

struct probability_graph {
    struct vocabulary vocabulary;
    size_t *first; /* by token, and one more: where its successors start, the commonest first */
    struct successor *successors;
};

static void release(void *state)
{
    struct probability_graph *model = state;
    vocabulary_free(&model->vocabulary);
    free(model->first);
    free(model->successors);
    *model = (struct probability_graph){0};
}

/* Lists every sighting of a successor on its own, grouped by the token that it followed. */
static int list_sightings(struct probability_graph *model, const struct corpus *corpus)
{
    uint32_t tokens = model->vocabulary.ids.count;
    size_t *first = model->first = array_new((size_t)tokens + 2, sizeof *first);
    if (!first)
        return -ENOMEM;
    /* Counted two places on, so that first[n + 1] is n's cursor while filling, and ends as the start of n + 1. */
    for (size_t at = 0; at < corpus->count; at++)
        first[corpus->words[at].token + 2] += context_end(corpus, at) - at - 1;
    for (uint32_t token = 0; token < tokens; token++)
        first[token + 2] += first[token + 1];
    model->successors = array_new(first[tokens + 1], sizeof *model->successors);
    if (!model->successors)
        return -ENOMEM;
    for (size_t at = 0; at < corpus->count; at++)
        for (size_t next = at + 1, end = context_end(corpus, at); next < end; next++)
            model->successors[first[corpus->words[at].token + 1]++] = (struct successor){corpus->words[next].token, 1};
    return 0;
}

static int commonest_first(const void *left, const void *right)
{
    const struct successor *a = left, *b = right;
    return a->count != b->count ? COMPARE(b->count, a->count) : COMPARE(a->token, b->token);
}

/* Adds up equal sightings, in place. */
static void rank_successors(struct probability_graph *model)
{
    struct successor *successors = model->successors;
    size_t kept = 0, start = 0;
    for (uint32_t token = 0; token < model->vocabulary.ids.count; token++) {
        size_t end = model->first[token + 1], first_kept = kept;
        qsort(successors + start, end - start, sizeof *successors, commonest_first);
        for (; start < end; start++) {
            if (kept > first_kept && successors[kept - 1].token == successors[start].token)
                successors[kept - 1].count++;
            else
                successors[kept++] = successors[start];
        }
        qsort(successors + first_kept, kept - first_kept, sizeof *successors, commonest_first);
        model->first[token + 1] = kept;
    }
}

static int export_graph(const struct probability_graph *model, struct graph *graph)
{
    int error = vocabulary_add_nodes(&model->vocabulary, graph);
    for (uint32_t token = 0; token < model->vocabulary.ids.count; token++)
        for (size_t i = model->first[token]; !error && i < model->first[token + 1]; i++)
            error = graph_add_edge(graph, token, model->successors[i].token, (float)model->successors[i].count);
    return error;
}

static int learn(void *state, const struct miner_options *options, struct history history, struct graph *graph)
{
    struct probability_graph *model = state;
    struct corpus corpus;
    release(model);
    int error = corpus_build(history, options->frequency_floor, MOST_TOKENS, &model->vocabulary, &corpus);
    if (!error)
        error = list_sightings(model, &corpus);
    corpus_free(&corpus);
    if (!error) {
        rank_successors(model);
        error = export_graph(model, graph);
    }
    if (error)
        release(model);
    return error;
}

static void predict(const void *state, struct prediction *prediction)
{
    const struct probability_graph *model = state;
    uint32_t token = vocabulary_find(&model->vocabulary, prediction->recent[0]);
    if (token == NO_ID)
        return;
    for (size_t i = model->first[token]; i < model->first[token + 1]; i++)
        if (!prediction_offer(prediction, model->vocabulary.tokens[model->successors[i].token].longest))
            return;
}

const struct miner_kind probability_graph_miner = {
    .name = "probability-graph",
    .summary = "what most often came within five requests after each chunk",
    .state_bytes = sizeof(struct probability_graph),
    .release = release,
    .learn = learn,
    .predict = predict,
};
