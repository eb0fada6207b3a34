#include "fs/meta/references.h"

enum { GROUP_INODES = 32 };

struct reference_group {
    struct tree_node node;
    uint64_t number, total;
    uint64_t counts[GROUP_INODES];
};

static int compare_to_group(const void *key, const struct tree_node *node)
{
    return COMPARE(*(const uint64_t *)key, CONTAINER_OF(node, struct reference_group, node)->number);
}

static struct reference_group *find_group(const struct fs *fs, uint64_t ino)
{
    struct tree_node *node = tree_find(&fs->meta->references, &(uint64_t){ino / GROUP_INODES}, compare_to_group);
    return node ? CONTAINER_OF(node, struct reference_group, node) : NULL;
}

int reference_take(struct fs *fs, uint64_t ino)
{
    struct reference_group *group = find_group(fs, ino);
    if (!group) {
        if (!(group = mem_alloc(sizeof *group)))
            return -ENOMEM;
        group->number = ino / GROUP_INODES;
        tree_insert(&fs->meta->references, &group->number, &group->node, compare_to_group);
    }
    group->counts[ino % GROUP_INODES]++;
    group->total++;
    return 0;
}

static void free_group(struct fs *fs, struct reference_group *group)
{
    tree_remove(&fs->meta->references, &group->node);
    free(group);
}

bool reference_give(struct fs *fs, uint64_t ino, uint64_t count)
{
    struct reference_group *group = find_group(fs, ino);
    if (!group)
        return false;
    count = MIN(count, group->counts[ino % GROUP_INODES]);
    bool last = count > 0 && (group->counts[ino % GROUP_INODES] -= count) == 0;
    if ((group->total -= count) == 0)
        free_group(fs, group);
    return last;
}

bool is_referenced(const struct fs *fs, uint64_t ino)
{
    const struct reference_group *group = find_group(fs, ino);
    return group && group->counts[ino % GROUP_INODES] > 0;
}

void references_clear(struct fs *fs)
{
    while (fs->meta->references.root)
        free_group(fs, CONTAINER_OF(fs->meta->references.root, struct reference_group, node));
}

uint64_t fs_next_referenced(struct fs *fs, uint64_t ino)
{
    uint64_t found = 0;
    mutex_lock(&fs->lock);
    struct tree_node *node = tree_seek(&fs->meta->references, &(uint64_t){ino / GROUP_INODES}, compare_to_group);
    for (; node && !found; node = tree_next(node)) {
        const struct reference_group *group = CONTAINER_OF(node, struct reference_group, node);
        for (uint64_t i = 0, first = group->number * GROUP_INODES; i < GROUP_INODES && !found; i++)
            found = first + i > ino && group->counts[i] > 0 ? first + i : 0;
    }
    mutex_unlock(&fs->lock);
    return found;
}
