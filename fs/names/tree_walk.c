#include "fs/names/tree_walk.h"

#include "fs/meta/entry.h"
#include "fs/meta/inode.h"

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
