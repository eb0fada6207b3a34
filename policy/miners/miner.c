#include "policy/miners/miner.h"

#include "policy/miners/adjacency.h"
#include "policy/util/array.h"
#include "policy/util/parallel.h"

#include <assert.h>
#include <errno.h>
#include <strings.h>

#define MINER(name) extern const struct miner_kind name##_miner;
#include "policy/miners/list.h"
#undef MINER

const struct miner_kind *const miner_kinds[] = {
#define MINER(name) &name##_miner,
#include "policy/miners/list.h"
#undef MINER
    NULL,
};

const struct miner_options default_miner_options = {
    .seed = 1, .history_limit = 1 << 20, .table_entries = 1 << 16, .frequency_floor = 5, .threads = 1};

struct miner {
    const struct miner_kind *kind;
    struct miner_options options;
    void *state;
    uint64_t latest_ns;
    struct access *history; /* a ring, once it is full */
    size_t history_count, history_capacity, oldest;
    struct graph graph;
    struct graph chunks; /* these two serve predictions from the graph, and are built on demand */
    struct adjacency heaviest;
};

const struct miner_kind *miner_kind_named(const char *name)
{
    const struct miner_kind *const *kind = miner_kinds;
    while (*kind && strcasecmp((*kind)->name, name) != 0)
        kind++;
    return *kind;
}

int miner_create(const struct miner_kind *kind, const struct miner_options *options, struct miner **miner)
{
    *miner = NULL;
    if (!options->history_limit || !options->table_entries || !options->threads || options->threads > MAX_THREADS)
        return -EINVAL;
    struct miner *made = malloc(sizeof *made);
    if (!made)
        return -ENOMEM;
    *made = (struct miner){.kind = kind, .options = *options, .graph = EMPTY_GRAPH, .chunks = EMPTY_GRAPH};
    made->state = array_new(kind->state_bytes, 1);
    int error = made->state ? 0 : -ENOMEM;
    if (!error && kind->start)
        error = kind->start(made->state, options);
    if (error)
        miner_destroy(made);
    else
        *miner = made;
    return error;
}

void miner_forget_graph(struct miner *miner)
{
    graph_free(&miner->graph);
    graph_free(&miner->chunks);
    adjacency_free(&miner->heaviest);
}

void miner_destroy(struct miner *miner)
{
    if (!miner)
        return;
    if (miner->state && miner->kind->release)
        miner->kind->release(miner->state);
    miner_forget_graph(miner);
    free(miner->history);
    free(miner->state);
    free(miner);
}

static int remember(struct miner *miner, const struct access *access)
{
    if (miner->history_count == miner->options.history_limit) {
        miner->history[miner->oldest] = *access;
        miner->oldest = (miner->oldest + 1) % miner->history_count;
        return 0;
    }
    struct access *grown =
        array_grow(miner->history, &miner->history_capacity, miner->history_count + 1, sizeof *grown);
    if (!grown)
        return -ENOMEM;
    miner->history = grown;
    grown[miner->history_count++] = *access;
    return 0;
}

int miner_observe(struct miner *miner, const struct access *access)
{
    if (access->extent.chunks < 1 || access->extent.chunks > MAX_EXTENT_CHUNKS)
        return -EINVAL;
    struct access ordered = *access;
    if (ordered.time_ns < miner->latest_ns)
        ordered.time_ns = miner->latest_ns;
    miner->latest_ns = ordered.time_ns;
    if (!miner->kind->observe)
        return remember(miner, &ordered);
    miner->kind->observe(miner->state, &ordered);
    return 0;
}

static void reverse(struct access *accesses, size_t count)
{
    for (size_t i = 0; i < count / 2; i++) {
        struct access held = accesses[i];
        accesses[i] = accesses[count - 1 - i];
        accesses[count - 1 - i] = held;
    }
}

/* Rotates the ring in place, so that the oldest access comes first. */
static struct history unroll_history(struct miner *miner)
{
    if (miner->oldest) {
        reverse(miner->history, miner->oldest);
        reverse(miner->history + miner->oldest, miner->history_count - miner->oldest);
        reverse(miner->history, miner->history_count);
        miner->oldest = 0;
    }
    return (struct history){miner->history, miner->history_count};
}

int miner_learn(struct miner *miner)
{
    miner_forget_graph(miner);
    int error = miner->kind->learn(miner->state, &miner->options, unroll_history(miner), &miner->graph);
    if (error)
        miner_forget_graph(miner);
    return error;
}

const struct graph *miner_graph(const struct miner *miner)
{
    return &miner->graph;
}

bool prediction_offer(struct prediction *prediction, struct mined_extent extent)
{
    for (unsigned i = 0; i < extent.chunks && prediction->count < prediction->wanted; i++) {
        struct mined_extent chunk = extent_chunk(extent, i);
        bool known = extent_holds(prediction->recent[0], chunk);
        for (size_t j = 0; !known && j < prediction->count; j++)
            known = same_extent(prediction->chunks[j], chunk);
        if (!known)
            prediction->chunks[prediction->count++] = chunk;
    }
    return prediction->count < prediction->wanted;
}

static int index_graph(struct miner *miner)
{
    int error = graph_by_chunk(&miner->graph, false, &miner->chunks);
    struct edge *edges = error ? NULL : graph_sorted_edges(&miner->chunks);
    error =
        edges ? adjacency_build(&miner->heaviest, miner->chunks.nodes.count, edges, miner->chunks.edge_count) : -ENOMEM;
    free(edges);
    if (error)
        graph_free(&miner->chunks);
    return error;
}

/* The neighbours of the latest request's last chunk; then, while there is room, those of the requests before. */
static void predict_from_graph(const struct miner *miner, struct prediction *prediction)
{
    const struct adjacency *heaviest = &miner->heaviest;
    for (size_t age = 0; age < prediction->recent_count; age++) {
        struct mined_extent last = extent_chunk(prediction->recent[age], prediction->recent[age].chunks - 1);
        uint32_t node = id_map_find(&miner->chunks.nodes, &last);
        if (node == NO_ID)
            continue;
        for (size_t i = heaviest->first[node]; i < heaviest->first[node + 1]; i++)
            if (!prediction_offer(prediction, graph_extent(&miner->chunks, heaviest->neighbours[i].node)))
                return;
    }
}

int miner_predict(struct miner *miner, struct prediction *prediction)
{
    assert(prediction->recent_count >= 1 && prediction->recent_count <= LOOK_BACK);
    assert(prediction->wanted <= MAX_PREDICTIONS);
    prediction->count = 0;
    if (miner->kind->predict) {
        miner->kind->predict(miner->state, prediction);
        return 0;
    }
    int error = miner->heaviest.first ? 0 : index_graph(miner);
    if (!error)
        predict_from_graph(miner, prediction);
    return error;
}

int miner_save(struct miner *miner, uint8_t **bytes, size_t *size)
{
    return miner->kind->save ? miner->kind->save(miner->state, bytes, size) : -ENOTSUP;
}

int miner_load(struct miner *miner, const uint8_t *bytes, size_t size)
{
    return miner->kind->load ? miner->kind->load(miner->state, bytes, size) : -ENOTSUP;
}
