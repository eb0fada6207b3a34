#include "fs/names/tree_walk.h"

#include "fs/names/directory.h"
#include "fs/names/inode.h"

enum { INODES_BETWEEN_PAUSES = 256 };

struct walker {
    struct fs *fs;
    enum operation kind;
    inode_visitor *visit;
    void *state;
    ARRAY(uint64_t) directories; /* that are still to be listed */
    uint64_t visits;
};

static int visit_inode(struct walker *walker, uint64_t ino)
{
    if (++walker->visits % INODES_BETWEEN_PAUSES == 0)
        let_others_in(walker->fs);
    struct inode inode;
    int result = op_continue(walker->fs, walker->kind);
    result = result ? result : inode_get(walker->fs, ino, &inode);
    if (result != 0)
        return result == -ESTALE && walker->visits > 1 ? 0 : result;
    result = walker->visit(walker->fs, &inode, walker->state);
    return result == 0 && S_ISDIR(inode.mode) ? ARRAY_APPEND(&walker->directories, ino) : MIN(result, 0);
}

static int visit_entries(struct walker *walker, uint64_t directory)
{
    struct key key = key_of(KEY_ENTRY, directory);
    struct item item;
    int result;
    while ((result = store_next(&walker->fs->store, &key, PREFIX_OF_INODE, &item)) == 0) {
        struct entry entry;
        if ((result = entry_decode(item.value, &entry)) != 0 || (result = visit_inode(walker, entry.ino)) != 0)
            return result;
    }
    return result == -ENOENT ? 0 : result;
}

int tree_walk(struct fs *fs, uint64_t top, enum operation kind, inode_visitor *visit, void *state)
{
    struct walker walker = {fs, kind, visit, state, {0}, 0};
    int result = visit_inode(&walker, top);
    while (result == 0 && walker.directories.count > 0)
        result = visit_entries(&walker, walker.directories.items[--walker.directories.count]);
    ARRAY_FREE(&walker.directories);
    return result;
}

/* Needed only for a file with hard links, after the name that it remembers was removed. */
static int search_all_entries(struct fs *fs, uint64_t ino, uint64_t *directory, struct entry *entry)
{
    struct key key = key_of(KEY_ENTRY, 0);
    struct item item;
    int result;
    while ((result = store_next(&fs->store, &key, PREFIX_OF_KIND, &item)) == 0) {
        *directory = key_id(item.key, 0);
        if (entry_decode(item.value, entry) == 0 && entry->ino == ino)
            break;
    }
    return result;
}

static int find_name(struct fs *fs, uint64_t ino, bool may_search, uint64_t *directory, struct entry *entry)
{
    struct inode inode;
    int result = inode_get(fs, ino, &inode);
    if (result != 0 || inode.links == 0)
        return -ENOENT;
    *directory = inode.parent;
    bool remembered = entry_at(fs, inode.parent, inode.cookie, entry) == 0 && entry->ino == ino;
    return remembered ? 0 : may_search ? search_all_entries(fs, ino, directory, entry) : -ENOENT;
}

bool inode_path_by(struct fs *fs, uint64_t ino, bool may_search, char path[PATH_MAX])
{
    char *start = path + PATH_MAX - 1;
    *start = '\0';
    struct entry entry;
    for (uint64_t at = ino; at != ROOT_INO;) {
        if (find_name(fs, at, may_search, &at, &entry) != 0 || (size_t)(start - path) <= strlen(entry.name)) {
            snprintf(path, PATH_MAX, "<inode %llu>", (unsigned long long)ino);
            return false;
        }
        start -= strlen(entry.name);
        memcpy(start, entry.name, strlen(entry.name));
        *--start = '/';
    }
    memmove(path, *start ? start : "/", strlen(*start ? start : "/") + 1);
    return true;
}

void inode_path(struct fs *fs, uint64_t ino, char path[PATH_MAX])
{
    (void)inode_path_by(fs, ino, true, path);
}
