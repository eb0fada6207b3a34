#include "policy/sequence/corpus.h"

#include "policy/util/array.h"

#include <errno.h>

static int most_frequent_first(const void *left, const void *right)
{
    const struct token *a = left, *b = right;
    if (a->count != b->count)
        return COMPARE(b->count, a->count);
    return memcmp(&a->longest, &b->longest, sizeof a->longest);
}

/* Fills `tokens`, which has room for one an access. */
static int count_tokens(struct history history, struct token *tokens, uint32_t *count)
{
    struct id_map seen = ID_MAP(struct mined_extent);
    int error = 0;
    for (size_t i = 0; i < history.count; i++) {
        struct mined_extent request = history.accesses[i].extent, first = extent_chunk(request, 0);
        uint32_t id = id_map_add(&seen, &first);
        if (id == NO_ID) {
            error = -ENOMEM;
            break;
        }
        if (request.chunks > tokens[id].longest.chunks)
            tokens[id].longest = request;
        tokens[id].count++;
    }
    *count = seen.count;
    id_map_free(&seen);
    return error;
}

static int choose_tokens(struct history history, uint32_t frequency_floor, uint32_t most_tokens,
                         struct vocabulary *vocabulary)
{
    uint32_t count;
    struct token *tokens = vocabulary->tokens = array_new(history.count, sizeof *tokens);
    if (!tokens || count_tokens(history, tokens, &count))
        return -ENOMEM;
    qsort(tokens, count, sizeof *tokens, most_frequent_first);
    for (uint32_t id = 0; id < count && id < most_tokens && tokens[id].count >= frequency_floor; id++) {
        struct mined_extent first = extent_chunk(tokens[id].longest, 0);
        if (id_map_add(&vocabulary->ids, &first) == NO_ID)
            return -ENOMEM;
    }
    struct token *shrunk = reallocarray(tokens, (size_t)vocabulary->ids.count + 1, sizeof *tokens);
    if (!shrunk)
        return -ENOMEM;
    vocabulary->tokens = shrunk;
    return 0;
}

int corpus_build(struct history history, uint32_t frequency_floor, uint32_t most_tokens, struct vocabulary *vocabulary,
                 struct corpus *corpus)
{
    *vocabulary = (struct vocabulary){.ids = ID_MAP(struct mined_extent)};
    *corpus = (struct corpus){.words = array_new(history.count, sizeof *corpus->words)};
    if (!corpus->words || choose_tokens(history, frequency_floor, most_tokens, vocabulary))
        return -ENOMEM;
    struct word last = {.token = NO_ID};
    for (size_t i = 0; i < history.count; i++) {
        const struct access *access = &history.accesses[i];
        if (i > 0 && access->time_ns - access[-1].time_ns > CUTTING_WINDOW_NS)
            last = (struct word){.token = NO_ID, .sentence = last.sentence + 1};
        uint32_t token = vocabulary_find(vocabulary, access->extent);
        if (token != NO_ID && token != last.token)
            corpus->words[corpus->count++] = last = (struct word){access->time_ns, token, last.sentence};
    }
    return 0;
}

void corpus_free(struct corpus *corpus)
{
    free(corpus->words);
    *corpus = (struct corpus){0};
}

void vocabulary_free(struct vocabulary *vocabulary)
{
    id_map_free(&vocabulary->ids);
    free(vocabulary->tokens);
    vocabulary->tokens = NULL;
}

uint32_t vocabulary_find(const struct vocabulary *vocabulary, struct mined_extent request)
{
    struct mined_extent first = extent_chunk(request, 0);
    return id_map_find(&vocabulary->ids, &first);
}

int vocabulary_add_nodes(const struct vocabulary *vocabulary, struct graph *graph)
{
    for (uint32_t id = 0; id < vocabulary->ids.count; id++)
        if (graph_add_node(graph, vocabulary->tokens[id].longest, (float)vocabulary->tokens[id].count) == NO_ID)
            return -ENOMEM;
    return 0;
}

size_t context_start(const struct corpus *corpus, size_t at)
{
    size_t start = at;
    while (start > 0 && at - start < CONTEXT_WORDS && corpus->words[start - 1].sentence == corpus->words[at].sentence)
        start--;
    return start;
}

size_t context_end(const struct corpus *corpus, size_t at)
{
    size_t end = at + 1;
    while (end < corpus->count && end - at <= CONTEXT_WORDS &&
           corpus->words[end].sentence == corpus->words[at].sentence)
        end++;
    return end;
}
