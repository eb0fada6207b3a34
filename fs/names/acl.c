#include "fs/names/acl.h"

static int get_acl(struct fs *fs, uint64_t ino, const char *name, uint8_t bytes[MAX_XATTR_BYTES], struct span *acl,
                   struct acl_classes *classes)
{
    struct key key = key_of_name(KEY_XATTR, ino, name);
    int result = store_get(&fs->store, &key, acl);
    if (result != 0)
        return result;
    acl->bytes = memcpy(bytes, acl->bytes, acl->length);
    return acl_find_classes(*acl, classes) ? -EUCLEAN : 0;
}

static void put_acl(struct fs *fs, uint64_t ino, const char *name, struct span acl)
{
    struct key key = key_of_name(KEY_XATTR, ino, name);
    store_put(&fs->store, &key, acl);
}

int acl_inherit(struct fs *fs, uint64_t directory, struct inode *inode, mode_t umask)
{
    uint8_t bytes[MAX_XATTR_BYTES];
    struct span acl;
    struct acl_classes classes;
    int result = get_acl(fs, directory, DEFAULT_ACL, bytes, &acl, &classes);
    if (result == -ENOENT)
        inode->mode &= ~(umask & ACCESSPERMS);
    if (result != 0)
        return result == -ENOENT ? 0 : result;
    if (S_ISDIR(inode->mode))
        put_acl(fs, inode->ino, DEFAULT_ACL, acl);
    for (unsigned class = 0; class < ACL_CLASSES; class ++)
        bytes[classes.at[class]] &= inode->mode >> 3 * class & 7;
    if (acl_to_mode(acl, &inode->mode) == 0)
        put_acl(fs, inode->ino, ACCESS_ACL, acl);
    return 0;
}

int acl_follow_mode(struct fs *fs, const struct inode *inode)
{
    uint8_t bytes[MAX_XATTR_BYTES];
    struct span acl;
    struct acl_classes classes;
    int result = get_acl(fs, inode->ino, ACCESS_ACL, bytes, &acl, &classes);
    if (result != 0)
        return result == -ENOENT ? 0 : result;
    for (unsigned class = 0; class < ACL_CLASSES; class ++)
        bytes[classes.at[class]] = inode->mode >> 3 * class & 7;
    put_acl(fs, inode->ino, ACCESS_ACL, acl);
    return 0;
}
