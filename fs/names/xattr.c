/*
 * Extended attributes. The policy is one of them by name, but lives in the inode and is not listed, so
 * copies leave it.
 */
#include "fs/meta/inode.h"
#include "fs/names/acl.h"
#include "fs/names/policy.h"
#include "fs/stripes/operation.h"

#include <sys/xattr.h>

static bool starts_with(const char *text, const char *prefix)
{
    return !strncmp(text, prefix, strlen(prefix));
}

static int check_name(const char *name)
{
    if (strlen(name) > MAX_NAME_BYTES)
        return -ERANGE;
    bool known = starts_with(name, "user.") || starts_with(name, "trusted.") || starts_with(name, "security.") ||
                 !strcmp(name, ACCESS_ACL) || !strcmp(name, DEFAULT_ACL);
    return !known ? -EOPNOTSUPP : strchr(name, '.')[1] ? 0 : -EINVAL;
}

static int get_value(struct fs *fs, uint64_t ino, const char *name, struct span *value)
{
    struct key key = key_of_name(KEY_XATTR, ino, name);
    int result = store_get(&fs->store, &key, value);
    return result == -ENOENT ? -ENODATA : result;
}

static int get_policy(struct fs *fs, uint64_t ino, char text[POLICY_TEXT_BYTES], struct span *value)
{
    struct inode inode;
    int result = inode_get(fs, ino, &inode);
    if (result != 0)
        return result;
    file_policy_format(&inode.policy, text);
    *value = (struct span){(const uint8_t *)text, strlen(text)};
    return 0;
}

ssize_t fs_getxattr(struct fs *fs, uint64_t ino, const char *name, void *value, size_t capacity)
{
    char text[POLICY_TEXT_BYTES];
    struct span found = {0};
    int result = op_begin(fs, OP_READ);
    result = result ? result : check_name(name);
    if (result == 0)
        result = strcmp(name, POLICY_XATTR) ? get_value(fs, ino, name, &found) : get_policy(fs, ino, text, &found);
    if (result == 0 && capacity > 0 && found.length > capacity)
        result = -ERANGE;
    else if (result == 0 && capacity > 0 && found.length > 0)
        memcpy(value, found.bytes, found.length);
    result = op_end(fs, result);
    return result ? result : (ssize_t)found.length;
}

static int list_names(struct fs *fs, uint64_t ino, bool with_trusted, char *names, size_t capacity)
{
    struct key key = key_of(KEY_XATTR, ino);
    struct item item;
    size_t total = 0;
    int result;
    while ((result = store_next(&fs->store, &key, PREFIX_OF_INODE, &item)) == 0) {
        const char *name = (const char *)key.bytes + PREFIX_OF_INODE; /* store_next left a NUL after it */
        size_t length = strlen(name) + 1;
        if (!with_trusted && starts_with(name, "trusted."))
            continue;
        if (capacity > 0 && total + length > capacity)
            return -ERANGE;
        if (capacity > 0)
            memcpy(names + total, name, length);
        total += length;
    }
    return result == -ENOENT ? (int)total : result;
}

ssize_t fs_listxattr(struct fs *fs, uint64_t ino, bool with_trusted, char *names, size_t capacity)
{
    int result = op_begin(fs, OP_READ);
    return op_end(fs, result ? result : list_names(fs, ino, with_trusted, names, capacity));
}

static int set_policy(struct fs *fs, uint64_t ino, struct span value, uid_t caller)
{
    char text[4 * POLICY_TEXT_BYTES];
    struct error ignored; /* setxattr has only an errno to give */
    if (value.length >= sizeof text)
        return -EINVAL;
    snprintf(text, sizeof text, "%.*s", (int)value.length, value.length ? (const char *)value.bytes : "");
    return change_policy(fs, ino, text, caller, &ignored);
}

static int check_may_set(struct fs *fs, uint64_t ino, const char *name, int flags)
{
    struct span old;
    int result = get_value(fs, ino, name, &old);
    if (result != -ENODATA)
        return result ? result : flags & XATTR_CREATE ? -EEXIST : 0;
    if (flags & XATTR_REPLACE)
        return -ENODATA;
    int listed = list_names(fs, ino, true, NULL, 0);
    return listed < 0 ? listed : (size_t)listed + strlen(name) + 1 > MAX_XATTR_LIST_BYTES ? -ENOSPC : 0;
}

static int set_value(struct fs *fs, uint64_t ino, const char *name, struct span value, int flags)
{
    struct inode inode;
    int result = inode_get(fs, ino, &inode);
    result = result ? result : check_may_set(fs, ino, name, flags);
    if (result != 0)
        return result;
    uint32_t ignored_mode = 0;
    int said_by_mode = 0;
    if (!strcmp(name, ACCESS_ACL)) {
        said_by_mode = acl_to_mode(value, &inode.mode);
        inode.mode &= flags & XATTR_DROP_SETGID ? ~(uint32_t)S_ISGID : UINT32_MAX;
    } else if (!strcmp(name, DEFAULT_ACL)) {
        said_by_mode = !S_ISDIR(inode.mode) ? -EACCES : MIN(acl_to_mode(value, &ignored_mode), 0);
    }
    if (said_by_mode < 0)
        return said_by_mode;
    struct key key = key_of_name(KEY_XATTR, ino, name);
    if (said_by_mode)
        store_delete(&fs->store, &key);
    else
        store_put(&fs->store, &key, value);
    inode.ctime = time_now();
    inode_put(fs, &inode);
    return 0;
}

int fs_setxattr(struct fs *fs, uint64_t ino, const char *name, const void *value, size_t length, int flags,
                uid_t caller)
{
    int result = op_begin(fs, strcmp(name, POLICY_XATTR) ? OP_GROW : OP_CHANGE);
    result = result ? result : length > MAX_XATTR_BYTES ? -E2BIG : check_name(name);
    struct span bytes = {value, length};
    if (result == 0)
        result =
            strcmp(name, POLICY_XATTR) ? set_value(fs, ino, name, bytes, flags) : set_policy(fs, ino, bytes, caller);
    return op_end(fs, result);
}

static int remove_value(struct fs *fs, uint64_t ino, const char *name)
{
    struct inode inode;
    struct span old;
    int result = inode_get(fs, ino, &inode);
    result = result ? result : get_value(fs, ino, name, &old);
    if (result != 0)
        return result == -ENODATA && starts_with(name, "system.") ? 0 : result;
    struct key key = key_of_name(KEY_XATTR, ino, name);
    store_delete(&fs->store, &key);
    inode.ctime = time_now();
    inode_put(fs, &inode);
    return 0;
}

int fs_removexattr(struct fs *fs, uint64_t ino, const char *name)
{
    int result = op_begin(fs, OP_CHANGE);
    result = result ? result : check_name(name);
    return op_end(fs, result ? result : remove_value(fs, ino, name));
}
