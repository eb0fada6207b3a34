#include "fs/meta/entry.h"

#include "fs/meta/inode.h"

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
