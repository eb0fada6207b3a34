/* What is busy, and what goes together, for people to look at. */
#include "fs/learn/learner.h"

#include "fs/meta/inode.h"
#include "fs/meta/path.h"

void fs_path(struct fs *fs, uint64_t ino, char path[PATH_MAX])
{
    mutex_lock(&fs->lock);
    inode_path(fs, ino, path);
    mutex_unlock(&fs->lock);
}

/* 0 for a file that is gone. */
static uint64_t size_of(struct fs *fs, uint64_t ino)
{
    struct inode inode;
    mutex_lock(&fs->lock);
    bool exists = ino <= MAX_ID && inode_get_file(fs, ino, &inode) == 0;
    mutex_unlock(&fs->lock);
    return exists ? inode.size : 0;
}

static bool is_still_there(struct fs *fs, struct mined_extent extent)
{
    return extent.chunk < DIVIDE_UP(size_of(fs, extent.file), CHUNK_BYTES);
}

int strongest_correlations(struct fs *fs, const struct graph *graph, struct correlations *correlations)
{
    struct edge *edges = graph_sorted_edges(graph);
    if (!edges)
        return -ENOMEM;
    correlations->count = 0;
    for (size_t i = 0; i < graph->edge_count && edges[i].weight > 1 && correlations->count < MAX_CORRELATIONS; i++) {
        struct correlation found = {graph_extent(graph, edges[i].a), graph_extent(graph, edges[i].b), edges[i].weight};
        if (is_still_there(fs, found.a) && is_still_there(fs, found.b))
            correlations->items[correlations->count++] = found;
    }
    free(edges);
    return 0;
}

struct tally {
    uint64_t ino, requests;
};

struct tallies {
    ARRAY(struct tally);
};

static int busiest_first(const void *left, const void *right)
{
    const struct tally *a = left, *b = right;
    return a->requests != b->requests ? COMPARE(b->requests, a->requests) : COMPARE(a->ino, b->ino);
}

static int rank_files(const struct sample_ring *history, struct tallies *tallies)
{
    struct id_map ids = ID_MAP(uint64_t);
    int result = 0;
    for (uint64_t at = history->taken; result == 0 && at < history->added; at++) {
        uint64_t ino = ring_at(history, at)->ino;
        uint32_t id = id_map_add(&ids, &ino);
        if (id < tallies->count)
            tallies->items[id].requests++;
        else
            result = id == NO_ID ? -ENOMEM : ARRAY_APPEND(tallies, (struct tally){ino, 1});
    }
    id_map_free(&ids);
    ARRAY_SORT(tallies, busiest_first);
    return result;
}

static void measure_heat(const struct sample_ring *history, struct hot_file *file)
{
    for (uint64_t at = history->taken; at < history->added; at++) {
        const struct sample *sample = ring_at(history, at);
        if (sample->ino != file->ino)
            continue;
        ++*(sample->write ? &file->writes : &file->reads);
        if (sample->offset < file->size)
            file->heat[sample->offset / DIVIDE_UP(file->size, HEAT_PARTS)]++;
    }
}

static int find_hot_files(struct fs *fs, struct activity *activity)
{
    const struct sample_ring *history = &fs->learner->knowledge.history;
    struct tallies tallies = {0};
    int result = rank_files(history, &tallies);
    for (size_t i = 0; result == 0 && i < tallies.count && activity->file_count < MAX_HOT_FILES; i++) {
        struct hot_file file = {.ino = tallies.items[i].ino, .size = size_of(fs, tallies.items[i].ino)};
        if (file.size == 0)
            continue;
        measure_heat(history, &file);
        activity->files[activity->file_count++] = file;
    }
    ARRAY_FREE(&tallies);
    return result;
}

int fs_activity(struct fs *fs, struct activity *activity, struct error *error)
{
    struct knowledge *knowledge = &fs->learner->knowledge;
    struct miner *synopsis = NULL;
    *activity = (struct activity){0};
    mutex_lock(&knowledge->lock);
    int result = catch_up(fs);
    result = result ? result : find_hot_files(fs, activity);
    result = result ? result : mine(fs, miner_kinds[0], &synopsis);
    result = result ? result : strongest_correlations(fs, miner_graph(synopsis), &activity->correlations);
    done_mining(fs, synopsis);
    mutex_unlock(&knowledge->lock);
    return result ? FAIL(error, -result, "cannot tell what is busy: %s", error_text(result)) : 0;
}
