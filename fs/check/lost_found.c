/* /lost+found, which is made when it is first needed. Where a name is taken, a number is added to it. */
#include "fs/check/checker.h"

#include "fs/meta/entry.h"
#include "fs/meta/inode.h"

enum { NAME_BYTES = 64 };

static void spell(char name[NAME_BYTES], const char *stem, unsigned attempt)
{
    snprintf(name, NAME_BYTES, attempt ? "%s.%u" : "%s", stem, attempt);
}

static void add(struct fs *fs, struct inode *directory, const char *name, struct inode *inode)
{
    directory->next_cookie = MAX(directory->next_cookie, FIRST_COOKIE);
    directory->links += S_ISDIR(inode->mode);
    entry_add(fs, directory, name, inode);
    inode_put(fs, directory);
    inode_put(fs, inode);
}

static int find_lost_found(struct checker *checker, struct inode *lost_found)
{
    struct fs *fs = checker->fs;
    struct inode top;
    struct entry entry;
    char name[NAME_BYTES];
    int result = 0;
    for (unsigned attempt = 0; result == 0; attempt++) {
        spell(name, "lost+found", attempt);
        result = entry_find(fs, (struct fs_name){ROOT_INO, name}, &top, &entry);
        if (result == 0 && S_ISDIR(entry.type))
            return inode_get(fs, entry.ino, lost_found);
    }
    if (result != -ENOENT || fs->next_ino >= MAX_ID)
        return result == -ENOENT ? -ENOSPC : result;
    *lost_found = stand_in_inode(checker, fs->next_ino++, S_IFDIR, 0);
    add(fs, &top, name, lost_found);
    return 0;
}

int adopt_inode(struct checker *checker, uint64_t ino, uint32_t links)
{
    struct inode directory, inode;
    struct entry entry;
    char stem[NAME_BYTES / 2], name[NAME_BYTES];
    snprintf(stem, sizeof stem, "#%llu", ULL(ino));
    int result = inode_get(checker->fs, ino, &inode);
    result = result ? result : find_lost_found(checker, &directory);
    if (result != 0)
        return result;
    for (unsigned attempt = 0; result == 0; attempt++) {
        spell(name, stem, attempt);
        result = entry_find(checker->fs, (struct fs_name){directory.ino, name}, &directory, &entry);
    }
    if (result != -ENOENT)
        return result;
    inode.links = links;
    add(checker->fs, &directory, name, &inode);
    return 0;
}
