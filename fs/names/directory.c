/* Looking names up, forgetting them, and listing directories. */
#include "fs/file/truncate.h"
#include "fs/meta/entry.h"
#include "fs/meta/inode.h"
#include "fs/meta/references.h"
#include "fs/names/attributes.h"
#include "fs/names/position.h"

/* The kernel asks for "." and ".." when it opens a file by its handle. */
static int find_inode(struct fs *fs, struct fs_name name, struct inode *inode)
{
    bool is_self = !strcmp(name.name, "."), is_parent = !strcmp(name.name, "..");
    struct entry entry;
    int result = is_self || is_parent ? inode_get(fs, name.directory, inode) : entry_find(fs, name, inode, &entry);
    if (result != 0 || is_self)
        return result ? result : inode->links > 0 ? 0 : -ESTALE;
    result = inode_get(fs, is_parent ? inode->parent : entry.ino, inode);
    return result == -ESTALE && !is_parent ? -EUCLEAN : result;
}

int fs_lookup(struct fs *fs, uint64_t directory, const char *name, struct fs_entry *entry)
{
    struct inode inode;
    int result = op_begin(fs, OP_READ);
    result = result ? result : find_inode(fs, (struct fs_name){directory, name}, &inode);
    result = result ? result : reference_take(fs, inode.ino);
    if (result == 0)
        *entry = inode_entry(fs, &inode);
    return op_end(fs, result);
}

void fs_forget(struct fs *fs, uint64_t ino, uint64_t references)
{
    struct inode inode;
    mutex_lock(&fs->lock);
    if (reference_give(fs, ino, references) && inode_get(fs, ino, &inode) == 0 && inode.links == 0)
        inode_unreferenced(fs, ino);
    (void)op_end(fs, 0);
}

struct listing {
    bool whole;
    fs_entry_visitor *visit;
    void *state;
    size_t count;
    struct position start;
};

static uint64_t offset_of(const struct listing *listing, uint64_t cookie)
{
    return position_to_offset((struct position){cookie, listing->start.last_cookie});
}

static bool list_briefly(struct listing *listing, const char *name, uint64_t ino, uint32_t type, uint64_t cookie)
{
    return listing->visit(listing->state, name, &(struct fs_entry){.attributes = {.st_ino = ino, .st_mode = type}},
                          offset_of(listing, cookie));
}

/* -ENOSPC once the visitor is full. */
static int list_entry(struct fs *fs, struct listing *listing, const struct entry *entry)
{
    if (!listing->whole)
        return list_briefly(listing, entry->name, entry->ino, entry->type, entry->cookie) ? 0 : -ENOSPC;
    struct inode inode;
    int result = inode_get(fs, entry->ino, &inode);
    result = result ? result : reference_take(fs, entry->ino);
    if (result != 0)
        return result == -ESTALE ? -EUCLEAN : result;
    struct fs_entry whole = inode_entry(fs, &inode);
    if (listing->visit(listing->state, entry->name, &whole, offset_of(listing, entry->cookie)))
        return 0;
    (void)reference_give(fs, entry->ino, 1);
    return -ENOSPC;
}

static int list_entries(struct fs *fs, const struct inode *directory, struct listing *listing)
{
    uint64_t cookie = listing->start.cookie;
    if (cookie < 1 && !list_briefly(listing, ".", directory->ino, S_IFDIR, 1))
        return 0;
    if (cookie < 2 && !list_briefly(listing, "..", directory->parent, S_IFDIR, 2))
        return 0;
    struct key key = key_of_pair(KEY_ENTRY, directory->ino, MIN(cookie, MAX_ID - 1) + 1);
    int result = 0;
    for (struct item item; result == 0; listing->count += result == 0) {
        struct entry entry;
        result = store_next(&fs->store, &key, PREFIX_OF_INODE, &item);
        result = result ? result : entry_decode(item.value, &entry);
        if (result == 0)
            result = entry.cookie > listing->start.last_cookie ? -ENOENT : list_entry(fs, listing, &entry);
    }
    /* Entries that were taken carry references, so they must reach the caller. The error comes up again next time. */
    return result == -ENOENT || result == -ENOSPC || listing->count > 0 ? 0 : result;
}

/* A program may make up an offset, so its bound is held to what the directory has given out. */
static struct position position_in(const struct inode *directory, uint64_t offset)
{
    uint64_t newest = MAX(directory->next_cookie, FIRST_COOKIE) - 1;
    struct position position = offset ? position_of_offset(offset) : (struct position){0, newest};
    position.last_cookie = CLAMP(position.last_cookie, FIRST_COOKIE - 1, newest);
    return position;
}

int fs_readdir(struct fs *fs, uint64_t directory, uint64_t offset, bool whole, fs_entry_visitor *visit, void *state)
{
    struct inode inode;
    int result = op_begin(fs, OP_READ);
    result = result ? result : inode_get_directory(fs, directory, &inode);
    if (result != 0)
        return op_end(fs, result);
    inode_touch_atime(fs, &inode);
    struct listing listing = {whole, visit, state, 0, position_in(&inode, offset)};
    return op_end(fs, list_entries(fs, &inode, &listing));
}
