/*
 * Keeping what was learned across mounts, under KEY_LEARNED; docs/format.md gives the bytes. It is written only when
 * the steady patterns in it have changed, so random reads, a single pass or an idle pool write nothing.
 */
#include "fs/learn/learner.h"

#include "fs/stripes/reserve.h"
#include "policy/util/random.h"

enum { MOST_PARTS = 256, LEAST_STREAM_READINGS = 2, SAVED_EDGE_BYTES = 4 * ID_BYTES + 3 * 4 };

/* Random reads of a small file make a steady pair now and then, but not several. */
enum { LEAST_STEADY_WEIGHT = 12 };

struct bytes {
    ARRAY(uint8_t);
};

static struct key part_key(enum saved_kind kind, unsigned part)
{
    return key_of(KEY_LEARNED, (uint64_t)kind * MOST_PARTS + part);
}

static int get_parts(struct fs *fs, enum saved_kind kind, struct bytes *bytes)
{
    int result = 0;
    bytes->count = 0;
    mutex_lock(&fs->lock);
    for (unsigned part = 0; result == 0 && part < MOST_PARTS; part++) {
        struct key key = part_key(kind, part);
        struct span value;
        if ((result = store_get(&fs->store, &key, &value)) != 0 || value.length == 0 ||
            (result = ARRAY_RESERVE(bytes, value.length)) != 0)
            break;
        memcpy(bytes->items + bytes->count, value.bytes, value.length);
        bytes->count += value.length;
    }
    mutex_unlock(&fs->lock);
    return result == 0 || result == -ENOENT ? (bytes->count > 0 ? 0 : -ENOENT) : result;
}

/* All parts change under one hold of the lock, and so in one checkpoint. */
static bool put_parts(struct fs *fs, enum saved_kind kind, const uint8_t *bytes, size_t length)
{
    mutex_lock(&fs->lock);
    bool fits = !fs_failure(fs) && length <= (size_t)MOST_PARTS * MAX_VALUE_BYTES &&
                has_room(fs, (unsigned)DIVIDE_UP(length, CHUNK_BYTES), true);
    for (unsigned part = 0; fits && part < MOST_PARTS; part++) {
        struct key key = part_key(kind, part);
        struct span old;
        size_t start = (size_t)part * MAX_VALUE_BYTES;
        if (start < length)
            store_put(&fs->store, &key, (struct span){bytes + start, MIN(length - start, MAX_VALUE_BYTES)});
        else if (store_get(&fs->store, &key, &old) == 0)
            store_delete(&fs->store, &key);
    }
    if (fits)
        request_checkpoint(fs);
    mutex_unlock(&fs->lock);
    return fits;
}

static uint64_t hash_extent(struct mined_extent extent)
{
    return mix_bits(mix_bits(extent.file) ^ ((uint64_t)extent.chunk << 16 | extent.chunks));
}

/* Changes when the count doubles. */
static uint64_t magnitude(float count)
{
    return (uint64_t)__builtin_clzll((uint64_t)count | 1);
}

/* Changes when a steady pair of reads comes or goes; with `weighed`, also when one doubles. 0 if they are too few. */
static uint64_t digest(const struct graph *graph, bool weighed)
{
    uint64_t sum = 0;
    double weight = 0;
    for (const struct edge *edge = graph->edges; edge && edge < graph->edges + graph->edge_count; edge++) {
        struct mined_extent a = graph_extent(graph, edge->a), b = graph_extent(graph, edge->b);
        if (a.write || b.write || !graph_edge_is_steady(graph, *edge))
            continue;
        sum += mix_bits(hash_extent(a) + hash_extent(b) + (weighed ? magnitude(edge->weight) : 0));
        weight += edge->weight;
    }
    return weight >= LEAST_STEADY_WEIGHT ? sum : 0;
}

/* The planner joins the parts of a stream itself, so one that is read again and again is a pattern without an edge. */
static uint64_t digest_streams(const struct graph *graph)
{
    uint64_t sum = 0;
    for (uint32_t node = 0; node < graph->nodes.count; node++) {
        struct mined_extent extent = graph_extent(graph, node);
        if (!extent.write && extent.chunks == MAX_EXTENT_CHUNKS && graph->uses[node] >= LEAST_STREAM_READINGS)
            sum += mix_bits(hash_extent(extent) + magnitude(graph->uses[node]));
    }
    return sum;
}

static int digest_synopsis(struct fs *fs, uint64_t *sum)
{
    struct miner *synopsis;
    int result = mine(fs, miner_kinds[0], &synopsis);
    *sum = result == 0 ? digest(miner_graph(synopsis), true) + digest_streams(miner_graph(synopsis)) : 0;
    done_mining(fs, synopsis);
    return result;
}

static void save_synopsis(struct fs *fs)
{
    struct knowledge *knowledge = &fs->learner->knowledge;
    uint8_t *bytes = NULL;
    size_t length = 0;
    uint64_t sum;
    if (digest_synopsis(fs, &sum) != 0 || sum == knowledge->saved_digests[SAVED_SYNOPSIS])
        return;
    if ((sum == 0 || miner_save(knowledge->synopsis, &bytes, &length) == 0) &&
        put_parts(fs, SAVED_SYNOPSIS, bytes, length))
        knowledge->saved_digests[SAVED_SYNOPSIS] = sum;
    free(bytes);
}

static void put_node(struct writer *out, const struct graph *graph, uint32_t node)
{
    put_number(out, ID_BYTES, graph_extent(graph, node).file);
    put_number(out, ID_BYTES, graph_extent(graph, node).chunk);
    put_number(out, 4, (uint64_t)graph->uses[node]);
}

static uint32_t get_node(struct reader *in, struct graph *graph)
{
    struct mined_extent chunk = {.chunks = 1};
    chunk.file = get_number(in, ID_BYTES);
    chunk.chunk = get_number(in, ID_BYTES);
    float uses = (float)get_number(in, 4);
    return graph_add_node(graph, chunk, id_map_find(&graph->nodes, &chunk) == NO_ID ? uses : 0);
}

static void save_companions(struct fs *fs, const struct graph *graph)
{
    uint64_t sum = digest(graph, false), *saved = &fs->learner->knowledge.saved_digests[SAVED_COMPANIONS];
    size_t capacity = (graph->edge_count + 1) * SAVED_EDGE_BYTES;
    uint8_t *bytes = sum != *saved ? mem_alloc(capacity) : NULL;
    if (!bytes)
        return;
    struct writer out = writer_of(bytes, capacity);
    for (size_t i = 0; i < graph->edge_count; i++) {
        if (!graph_edge_is_steady(graph, graph->edges[i]))
            continue;
        put_node(&out, graph, graph->edges[i].a);
        put_node(&out, graph, graph->edges[i].b);
        put_number(&out, 4, (uint64_t)graph->edges[i].weight);
    }
    if (put_parts(fs, SAVED_COMPANIONS, bytes, writer_length(&out)))
        *saved = sum;
    free(bytes);
}

void knowledge_save(struct fs *fs)
{
    struct learner *learner = fs->learner;
    if (!fs->writable || !learner->knowledge.unsaved)
        return;
    learner->knowledge.unsaved = false;
    save_synopsis(fs);
    if (learner->prefetcher.companions)
        save_companions(fs, &learner->prefetcher.companions->graph);
}

static void load_companions(struct fs *fs, const struct bytes *bytes)
{
    struct prefetcher *prefetcher = &fs->learner->prefetcher;
    struct graph graph = EMPTY_GRAPH;
    struct reader in = reader_of(bytes->items, bytes->count);
    int result = bytes->count % SAVED_EDGE_BYTES ? -EBADMSG : 0;
    while (result == 0 && reader_left(&in) > 0 && graph.edge_count < MAX_COMPANION_EDGES) {
        uint32_t a = get_node(&in, &graph), b = get_node(&in, &graph);
        result = a == NO_ID || b == NO_ID ? -ENOMEM : graph_add_edge(&graph, a, b, (float)get_number(&in, 4));
    }
    if (result == 0 && prefetch_adopt(fs, &graph) == 0) {
        fs->learner->knowledge.saved_digests[SAVED_COMPANIONS] = digest(&prefetcher->companions->graph, false);
        prefetcher->governor = NEW_PREFETCH_GOVERNOR;
    }
    graph_free(&graph);
}

/* What cannot be loaded is learned again. */
void knowledge_load(struct fs *fs)
{
    struct knowledge *knowledge = &fs->learner->knowledge;
    struct bytes bytes = {0};
    if (get_parts(fs, SAVED_SYNOPSIS, &bytes) == 0 && synopsis_ready(fs) == 0 &&
        miner_load(knowledge->synopsis, bytes.items, bytes.count) == 0)
        (void)digest_synopsis(fs, &knowledge->saved_digests[SAVED_SYNOPSIS]); /* or it is saved once too often */
    if (fs->options.prefetch_miner && !fs->options.no_monitor && get_parts(fs, SAVED_COMPANIONS, &bytes) == 0)
        load_companions(fs, &bytes);
    ARRAY_FREE(&bytes);
}
