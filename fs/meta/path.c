#include "fs/meta/path.h"

#include "fs/meta/entry.h"
#include "fs/meta/inode.h"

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
