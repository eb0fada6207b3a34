#include "fs/names/directory.h"

#include "fs/names/inode.h"
#include "fs/names/position.h"
#include "fs/names/references.h"

int entry_find(struct fs *fs, struct fs_name name, struct inode *directory, struct entry *entry)
{
    if (strlen(name.name) > MAX_NAME_BYTES)
        return -ENAMETOOLONG;
    struct key key = key_of_name(KEY_NAME, name.directory, name.name);
    struct span value;
    int result = inode_get_directory(fs, name.directory, directory);
    result = result ? result : store_get(&fs->store, &key, &value);
    result = result ? result : entry_decode(value, entry);
    if (result == 0)
        snprintf(entry->name, sizeof entry->name, "%s", name.name);
    return result;
}

int entry_at(struct fs *fs, uint64_t directory, uint64_t cookie, struct entry *entry)
{
    struct key key = key_of_pair(KEY_ENTRY, directory, cookie);
    struct span value;
    int result = store_get(&fs->store, &key, &value);
    return result ? result : entry_decode(value, entry);
}

void entry_put(struct fs *fs, uint64_t directory, const struct entry *entry)
{
    uint8_t bytes[MAX_ENTRY_BYTES];
    struct key key = key_of_name(KEY_NAME, directory, entry->name);
    store_put(&fs->store, &key, entry_encode(entry, false, bytes));
    key = key_of_pair(KEY_ENTRY, directory, entry->cookie);
    store_put(&fs->store, &key, entry_encode(entry, true, bytes));
}

void entry_repoint(struct fs *fs, struct inode *directory, const struct entry *entry, struct inode *inode)
{
    struct entry changed = *entry;
    changed.ino = inode->ino;
    changed.type = inode->mode & S_IFMT;
    entry_put(fs, directory->ino, &changed);
    inode->parent = directory->ino;
    inode->cookie = entry->cookie;
    inode->ctime = directory->mtime = directory->ctime = time_now();
}

void entry_add(struct fs *fs, struct inode *directory, const char *name, struct inode *inode)
{
    struct entry entry = {.cookie = directory->next_cookie++};
    snprintf(entry.name, sizeof entry.name, "%s", name);
    entry_repoint(fs, directory, &entry, inode);
}

void entry_remove(struct fs *fs, struct inode *directory, const struct entry *entry)
{
    struct key key = key_of_name(KEY_NAME, directory->ino, entry->name);
    store_delete(&fs->store, &key);
    key = key_of_pair(KEY_ENTRY, directory->ino, entry->cookie);
    store_delete(&fs->store, &key);
    directory->mtime = directory->ctime = time_now();
}

int check_directory_empty(struct fs *fs, uint64_t directory)
{
    struct key key = key_of(KEY_ENTRY, directory);
    struct item item;
    int result = store_next(&fs->store, &key, PREFIX_OF_INODE, &item);
    return result == 0 ? -ENOTEMPTY : result == -ENOENT ? 0 : result;
}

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
