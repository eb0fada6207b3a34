/* Making, linking, removing and renaming. Each checks all that can fail before it changes anything. */
#include "fs/file/truncate.h"
#include "fs/meta/entry.h"
#include "fs/meta/inode.h"
#include "fs/meta/references.h"
#include "fs/names/acl.h"
#include "fs/names/attributes.h"
#include "fs/stripes/dirty.h"

static bool is_reserved_name(const char *name)
{
    return !*name || !strcmp(name, ".") || !strcmp(name, "..") || strchr(name, '/');
}

static int check_name_is_free(struct fs *fs, struct fs_name name, struct inode *directory)
{
    struct entry entry;
    int result = is_reserved_name(name.name) ? -EINVAL : entry_find(fs, name, directory, &entry);
    if (result != -ENOENT)
        return result ? result : -EEXIST;
    return directory->links == 0 ? -ENOENT : 0;
}

static struct inode new_inode(struct fs *fs, const struct inode *directory, const struct fs_new *what)
{
    struct inode inode = {.ino = fs->next_ino,
                          .mode = what->mode,
                          .links = S_ISDIR(what->mode) ? 2 : 1,
                          .uid = what->uid,
                          .gid = directory->mode & S_ISGID ? directory->gid : what->gid,
                          .device = (uint32_t)what->device,
                          /* A number that a crash took back is used again, but never in the same epoch. */
                          .generation = (uint32_t)fs->txg.epoch,
                          .size = what->target ? strlen(what->target) : 0,
                          .next_cookie = FIRST_COOKIE,
                          .policy = directory->policy};
    inode.mode |= S_ISDIR(what->mode) ? directory->mode & S_ISGID : 0;
    inode.width = inode.old_width = inode_wanted_width(fs, &inode);
    inode.atime = inode.mtime = time_now();
    return inode;
}

static int create(struct fs *fs, struct fs_name name, const struct fs_new *what, struct fs_entry *entry)
{
    struct inode directory;
    int result = check_name_is_free(fs, name, &directory);
    if (result != 0)
        return result;
    if (what->target && strlen(what->target) > MAX_TARGET_BYTES)
        return -ENAMETOOLONG;
    if (fs->next_ino >= MAX_ID || directory.links == UINT32_MAX)
        return fs->next_ino >= MAX_ID ? -ENOSPC : -EMLINK;
    struct inode inode = new_inode(fs, &directory, what);
    if ((result = reference_take(fs, inode.ino)) != 0)
        return result;
    if (!S_ISLNK(inode.mode) && (result = acl_inherit(fs, directory.ino, &inode, what->umask)) != 0) {
        (void)reference_give(fs, inode.ino, 1);
        return result;
    }
    fs->next_ino++;
    struct key key = key_of(KEY_TARGET, inode.ino);
    if (what->target)
        store_put(&fs->store, &key, (struct span){(const uint8_t *)what->target, inode.size});
    directory.links += S_ISDIR(inode.mode);
    entry_add(fs, &directory, name.name, &inode);
    inode.atime = inode.mtime = inode.ctime;
    inode_put(fs, &directory);
    inode_put(fs, &inode);
    *entry = inode_entry(fs, &inode);
    return 0;
}

int fs_create(struct fs *fs, uint64_t directory, const char *name, const struct fs_new *what, struct fs_entry *entry)
{
    int result = op_begin(fs, OP_GROW);
    return op_end(fs, result ? result : create(fs, (struct fs_name){directory, name}, what, entry));
}

static int link_inode(struct fs *fs, uint64_t ino, struct fs_name name, struct fs_entry *entry)
{
    struct inode directory, inode;
    int result = check_name_is_free(fs, name, &directory);
    result = result ? result : inode_get(fs, ino, &inode);
    if (result != 0)
        return result;
    if (S_ISDIR(inode.mode) || inode.links == 0 || inode.links >= MAX_LINKS)
        return S_ISDIR(inode.mode) ? -EPERM : inode.links == 0 ? -ENOENT : -EMLINK;
    if ((result = reference_take(fs, ino)) != 0)
        return result;
    inode.links++;
    entry_add(fs, &directory, name.name, &inode);
    inode_put(fs, &directory);
    inode_put(fs, &inode);
    file_must_log(fs, ino);
    *entry = inode_entry(fs, &inode);
    return 0;
}

int fs_link(struct fs *fs, uint64_t ino, uint64_t directory, const char *name, struct fs_entry *entry)
{
    int result = op_begin(fs, OP_GROW);
    return op_end(fs, result ? result : link_inode(fs, ino, (struct fs_name){directory, name}, entry));
}

static int check_removable(struct fs *fs, const struct inode *inode, bool as_directory)
{
    if (S_ISDIR(inode->mode) != as_directory)
        return as_directory ? -ENOTDIR : -EISDIR;
    return as_directory ? check_directory_empty(fs, inode->ino) : 0;
}

static void drop_link(struct fs *fs, struct inode *directory, struct inode *inode)
{
    directory->links -= S_ISDIR(inode->mode);
    inode->links = S_ISDIR(inode->mode) || inode->links == 0 ? 0 : inode->links - 1;
    inode->ctime = time_now();
    inode_put(fs, inode);
    if (inode->links == 0)
        inode_orphaned(fs, inode->ino);
}

static int remove_name(struct fs *fs, struct fs_name name, bool as_directory)
{
    struct inode directory, inode;
    struct entry entry;
    int result = op_begin(fs, OP_CHANGE);
    result = result ? result : entry_find(fs, name, &directory, &entry);
    result = result ? result : inode_get(fs, entry.ino, &inode);
    result = result ? result : check_removable(fs, &inode, as_directory);
    if (result == 0) {
        entry_remove(fs, &directory, &entry);
        drop_link(fs, &directory, &inode);
        inode_put(fs, &directory);
    }
    return op_end(fs, result);
}

int fs_unlink(struct fs *fs, uint64_t directory, const char *name)
{
    return remove_name(fs, (struct fs_name){directory, name}, false);
}

int fs_rmdir(struct fs *fs, uint64_t directory, const char *name)
{
    return remove_name(fs, (struct fs_name){directory, name}, true);
}

/* One end of a rename. Both point to the same directory if there is only one. */
struct side {
    struct inode *directory, own_directory, inode;
    struct entry entry;
    bool exists;
};

static int find_side(struct fs *fs, struct fs_name name, struct side *side)
{
    side->directory = &side->own_directory;
    int result = is_reserved_name(name.name) ? -EINVAL : entry_find(fs, name, side->directory, &side->entry);
    side->exists = result == 0;
    if (result == -ENOENT)
        return side->directory->links == 0 ? -ENOENT : 0;
    return result ? result : inode_get(fs, side->entry.ino, &side->inode);
}

static int check_not_inside(struct fs *fs, const struct inode *moved, const struct inode *destination)
{
    struct inode above = *destination;
    int result = 0;
    for (uint64_t depth = 0; result == 0 && S_ISDIR(moved->mode) && above.ino != ROOT_INO; depth++) {
        if (above.ino == moved->ino || depth == fs->next_ino)
            return above.ino == moved->ino ? -EINVAL : -EUCLEAN;
        result = inode_get(fs, above.parent, &above);
    }
    return result;
}

static int check_rename(struct fs *fs, const struct side *from, const struct side *to, unsigned flags)
{
    if (!from->exists || (flags & RENAME_EXCHANGE && !to->exists))
        return -ENOENT;
    if (flags & RENAME_NOREPLACE && to->exists)
        return -EEXIST;
    int result = check_not_inside(fs, &from->inode, to->directory);
    if (result != 0 || !to->exists || to->inode.ino == from->inode.ino)
        return result;
    return flags & RENAME_EXCHANGE ? check_not_inside(fs, &to->inode, from->directory)
                                   : check_removable(fs, &to->inode, S_ISDIR(from->inode.mode));
}

static void move_inode(struct fs *fs, struct side *from, struct side *to, const char *name)
{
    if (to->exists)
        entry_repoint(fs, to->directory, &to->entry, &from->inode);
    else
        entry_add(fs, to->directory, name, &from->inode);
    from->directory->links -= S_ISDIR(from->inode.mode);
    to->directory->links += S_ISDIR(from->inode.mode);
    inode_put(fs, &from->inode);
    /* Programs save a file by renaming a new one over it, often with no fsync. The name must not outrun the data. */
    file_must_log(fs, from->inode.ino);
}

static void leave_whiteout(struct fs *fs, struct side *from, const struct fs_new *owner)
{
    struct inode inode =
        new_inode(fs, from->directory, &(struct fs_new){.mode = S_IFCHR, .uid = owner->uid, .gid = owner->gid});
    fs->next_ino++;
    entry_repoint(fs, from->directory, &from->entry, &inode);
    inode_put(fs, &inode);
}

static int rename_entry(struct fs *fs, struct fs_name old, struct fs_name new, unsigned flags,
                        const struct fs_new *whiteout)
{
    struct side from, to;
    int result = find_side(fs, old, &from);
    result = result ? result : find_side(fs, new, &to);
    result = result ? result : check_rename(fs, &from, &to, flags);
    if (result != 0 || (to.exists && to.inode.ino == from.inode.ino))
        return result;
    if (old.directory == new.directory)
        to.directory = from.directory;
    move_inode(fs, &from, &to, new.name);
    if (flags & RENAME_EXCHANGE)
        move_inode(fs, &to, &from, old.name);
    else if (flags & RENAME_WHITEOUT)
        leave_whiteout(fs, &from, whiteout);
    else
        entry_remove(fs, from.directory, &from.entry);
    if (to.exists && !(flags & RENAME_EXCHANGE))
        drop_link(fs, to.directory, &to.inode);
    inode_put(fs, from.directory);
    inode_put(fs, to.directory);
    return 0;
}

int fs_rename(struct fs *fs, struct fs_name from, struct fs_name to, unsigned flags, const struct fs_new *whiteout)
{
    if (flags & ~(RENAME_NOREPLACE | RENAME_EXCHANGE | RENAME_WHITEOUT) ||
        (flags & RENAME_EXCHANGE && flags != RENAME_EXCHANGE))
        return -EINVAL;
    int result = op_begin(fs, flags & RENAME_WHITEOUT ? OP_GROW : OP_CHANGE);
    return op_end(fs, result ? result : rename_entry(fs, from, to, flags, whiteout));
}

int fs_readlink(struct fs *fs, uint64_t ino, char target[MAX_TARGET_BYTES + 1])
{
    struct key key = key_of(KEY_TARGET, ino);
    struct span value;
    int result = op_begin(fs, OP_READ);
    result = result ? result : store_get(&fs->store, &key, &value);
    if (result == 0)
        snprintf(target, MAX_TARGET_BYTES + 1, "%.*s", (int)value.length, value.bytes);
    return op_end(fs, result == -ENOENT ? -EINVAL : result);
}
