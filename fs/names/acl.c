#include "fs/names/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

enum { HEADER_BYTES = 4, ENTRY_BYTES = 8, PERMISSIONS_AT = 2, CLASSES = 3 };

/* Where the permissions of other, group and owner are, in the order of their bits in a mode. */
struct classes {
    size_t at[CLASSES];
    bool is_minimal;
};

static int find_classes(struct span acl, struct classes *classes)
{
    struct reader in = reader_of(acl.bytes, acl.length);
    *classes = (struct classes){.is_minimal = true};
    if (get_number(&in, HEADER_BYTES) != POSIX_ACL_XATTR_VERSION || reader_left(&in) % ENTRY_BYTES)
        return -EINVAL;
    for (size_t at = HEADER_BYTES; at < acl.length; at += ENTRY_BYTES) {
        uint64_t tag = get_number(&in, ENTRY_BYTES) & UINT16_MAX;
        /* The mask stands for the group, and comes after the group's own entry. */
        int class = tag == ACL_OTHER ? 0 : tag == ACL_GROUP_OBJ || tag == ACL_MASK ? 1 : tag == ACL_USER_OBJ ? 2 : -1;
        if (class >= 0)
            classes->at[class] = at + PERMISSIONS_AT;
        classes->is_minimal &= class >= 0 && tag != ACL_MASK;
    }
    return classes->at[0] && classes->at[1] && classes->at[2] ? 0 : -EINVAL;
}

int acl_to_mode(struct span acl, uint32_t *mode)
{
    struct classes classes;
    if (find_classes(acl, &classes) != 0)
        return -EINVAL;
    *mode &= ~(uint32_t)ACCESSPERMS;
    for (unsigned class = 0; class < CLASSES; class ++)
        *mode |= (acl.bytes[classes.at[class]] & 7U) << 3 * class;
    return classes.is_minimal;
}

static int get_acl(struct fs *fs, uint64_t ino, const char *name, uint8_t bytes[MAX_XATTR_BYTES], struct span *acl,
                   struct classes *classes)
{
    struct key key = key_of_name(KEY_XATTR, ino, name);
    int result = store_get(&fs->store, &key, acl);
    if (result != 0)
        return result;
    acl->bytes = memcpy(bytes, acl->bytes, acl->length);
    return find_classes(*acl, classes) ? -EUCLEAN : 0;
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
    struct classes classes;
    int result = get_acl(fs, directory, DEFAULT_ACL, bytes, &acl, &classes);
    if (result == -ENOENT)
        inode->mode &= ~(umask & ACCESSPERMS);
    if (result != 0)
        return result == -ENOENT ? 0 : result;
    if (S_ISDIR(inode->mode))
        put_acl(fs, inode->ino, DEFAULT_ACL, acl);
    for (unsigned class = 0; class < CLASSES; class ++)
        bytes[classes.at[class]] &= inode->mode >> 3 * class & 7;
    if (acl_to_mode(acl, &inode->mode) == 0)
        put_acl(fs, inode->ino, ACCESS_ACL, acl);
    return 0;
}

int acl_follow_mode(struct fs *fs, const struct inode *inode)
{
    uint8_t bytes[MAX_XATTR_BYTES];
    struct span acl;
    struct classes classes;
    int result = get_acl(fs, inode->ino, ACCESS_ACL, bytes, &acl, &classes);
    if (result != 0)
        return result == -ENOENT ? 0 : result;
    for (unsigned class = 0; class < CLASSES; class ++)
        bytes[classes.at[class]] = inode->mode >> 3 * class & 7;
    put_acl(fs, inode->ino, ACCESS_ACL, acl);
    return 0;
}
