/* Requests about an inode's attributes and data. The kernel itself does locks, and copy_file_range. */
#include "fs/fuse/operations.h"

#include "fs/fuse/kernel_cache.h"
#include "raid/util/os.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void reply_attributes(fuse_req_t request, int result, const struct stat *attributes)
{
    if (result != 0)
        reply_status(request, result);
    else
        (void)fuse_reply_attr(request, attributes, CACHE_SECONDS);
}

static void on_getattr(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file)
{
    (void)file;
    struct stat attributes;
    reply_attributes(request, fs_getattr(fs_of(request), ino, &attributes), &attributes);
}

/* Gets the file's attributes too, if the answer is yes. */
static bool is_setgid_to_other_group(fuse_req_t request, fuse_ino_t ino, struct stat *attributes)
{
    enum { MOST_GROUPS = 1024 };
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    if (caller->uid == 0 || fs_getattr(fs_of(request), ino, attributes) != 0 || !(attributes->st_mode & S_ISGID))
        return false;
    gid_t groups[MOST_GROUPS];
    bool is_member = caller->gid == attributes->st_gid;
    for (int count = fuse_req_getgroups(request, MOST_GROUPS, groups), i = 0; i < MIN(count, MOST_GROUPS); i++)
        is_member |= groups[i] == attributes->st_gid;
    return !is_member;
}

/* For a caller outside the file's group. An ACL is not looked into. */
static bool could_change(fuse_req_t request, const struct stat *file)
{
    return fuse_req_ctx(request)->uid == file->st_uid || file->st_mode & S_IWOTH ||
           (file->st_mode & S_IWGRP && fs_getxattr(fs_of(request), file->st_ino, ACCESS_ACL, NULL, 0) > 0);
}

/*
 * A write, truncate, fallocate or chown from outside the file's group clears setgid. The kernel does that itself only
 * if the group may execute. Otherwise a write is announced by a request that clears setuid alone, or that has no
 * fields. chown(-1, -1) has no fields either, and anyone may send it.
 */
static unsigned drop_setgid(fuse_req_t request, fuse_ino_t ino, unsigned fields, struct stat *wanted)
{
    struct stat old;
    bool resizes_or_chowns = fields & (SET_SIZE | SET_UID | SET_GID);
    if ((!resizes_or_chowns && fields & ~SET_MODE) || !is_setgid_to_other_group(request, ino, &old) ||
        S_ISDIR(old.st_mode))
        return fields;
    mode_t mode = fields & SET_MODE ? wanted->st_mode : old.st_mode;
    bool announces_write =
        fields ? ((mode ^ old.st_mode) & ALLPERMS) == S_ISUID && old.st_mode & S_ISUID : could_change(request, &old);
    if (!resizes_or_chowns && !announces_write)
        return fields;
    wanted->st_mode = mode & ~(mode_t)S_ISGID;
    return fields | SET_MODE;
}

static void on_setattr(fuse_req_t request, fuse_ino_t ino, struct stat *attributes, int given,
                       struct fuse_file_info *file)
{
    (void)file;
    static const int names[][2] = {{FUSE_SET_ATTR_MODE, SET_MODE},   {FUSE_SET_ATTR_UID, SET_UID},
                                   {FUSE_SET_ATTR_GID, SET_GID},     {FUSE_SET_ATTR_SIZE, SET_SIZE},
                                   {FUSE_SET_ATTR_ATIME, SET_ATIME}, {FUSE_SET_ATTR_MTIME, SET_MTIME},
                                   {FUSE_SET_ATTR_CTIME, SET_CTIME}};
    unsigned fields = 0;
    for (size_t i = 0; i < COUNT_OF(names); i++)
        fields |= given & names[i][0] ? (unsigned)names[i][1] : 0;
    if (given & FUSE_SET_ATTR_ATIME_NOW)
        attributes->st_atim.tv_nsec = UTIME_NOW;
    if (given & FUSE_SET_ATTR_MTIME_NOW)
        attributes->st_mtim.tv_nsec = UTIME_NOW;
    fields = drop_setgid(request, ino, fields, attributes);
    reply_attributes(request, fs_setattr(fs_of(request), ino, fields, attributes), attributes);
}

/* ENOSYS tells the kernel to open files without asking from now on, and to keep their cached pages. */
static void on_open(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file)
{
    (void)ino, (void)file;
    reply_status(request, -ENOSYS);
}

/*
 * The kernel keeps a copy of all that is written. A long stream would push everything else out of its cache, and fill
 * cold memory where it could reuse warm. So beyond its first part, a growing file's pages are dropped behind the
 * writer.
 */
static void drop_behind(struct served *served, fuse_ino_t ino, off_t offset, off_t end)
{
    enum { KEPT_BYTES = 32 << 20, STEP_BYTES = 4 << 20 };
    off_t boundary = end - end % STEP_BYTES;
    struct stat attributes;
    if (offset < boundary && boundary >= KEPT_BYTES + 2 * STEP_BYTES && fs_getattr(served->fs, ino, &attributes) == 0 &&
        attributes.st_size == end)
        (void)invalidate(served, ino, boundary - 2 * STEP_BYTES, STEP_BYTES);
}

static void on_write(fuse_req_t request, fuse_ino_t ino, const char *bytes, size_t length, off_t offset,
                     struct fuse_file_info *file)
{
    struct served *served = fuse_req_userdata(request);
    ssize_t written = fs_write(fs_of(request), ino, (uint64_t)offset, bytes, MIN(length, MAX_IO_BYTES));
    /* The kernel follows a synchronous write with an fsync. */
    if (written < 0)
        reply_status(request, (int)written);
    else
        (void)fuse_reply_write(request, (size_t)written);
    if (written >= 0 && length >= LONG_COPY_BYTES && !file->writepage)
        drop_behind(served, ino, offset, offset + written);
}

static void on_fsync(fuse_req_t request, fuse_ino_t ino, int only_data, struct fuse_file_info *file)
{
    (void)only_data, (void)file;
    reply_status(request, fs_fsync(fs_of(request), ino));
}

static void on_fallocate(fuse_req_t request, fuse_ino_t ino, int mode, off_t offset, off_t length,
                         struct fuse_file_info *file)
{
    (void)file;
    int result = fs_fallocate(fs_of(request), ino, mode, (uint64_t)offset, (uint64_t)length);
    /* The kernel takes a failure to have changed nothing, but part of the range may be reserved or zeroed. */
    if (result != 0 && result != -EOPNOTSUPP)
        (void)invalidate(fuse_req_userdata(request), ino, offset, length);
    reply_status(request, result);
}

/*
 * What looks like a hole may have been written through a mapping. Invalidating it makes the kernel hand that over, so
 * an answer stands once it is the same afterwards. Data is left alone, and stays cached.
 */
static int64_t seek(fuse_req_t request, fuse_ino_t ino, off_t offset, int whence, off_t size)
{
    for (int64_t before = INT64_MIN;;) {
        int64_t found = fs_seek(fs_of(request), ino, (uint64_t)offset, whence);
        if (found == before || (found < 0 && found != -ENXIO))
            return found;
        off_t hole = whence == SEEK_HOLE ? found : offset;
        off_t hole_end = whence == SEEK_HOLE ? MIN(found + 1, size) : found < 0 ? size : found;
        if (hole < 0 || hole >= hole_end)
            return found;
        if (!invalidate(fuse_req_userdata(request), ino, hole, hole_end - hole))
            return whence == SEEK_HOLE ? size : offset; /* it is always right to call the rest data */
        before = found;
    }
}

static void on_lseek(fuse_req_t request, fuse_ino_t ino, off_t offset, int whence, struct fuse_file_info *file)
{
    (void)file;
    struct stat attributes;
    int result = offset < 0 ? -ENXIO : fs_getattr(fs_of(request), ino, &attributes);
    int64_t found = result ? result : seek(request, ino, offset, whence, attributes.st_size);
    if (found < 0)
        reply_status(request, (int)found);
    else
        (void)fuse_reply_lseek(request, found);
}

static void on_statfs(fuse_req_t request, fuse_ino_t ino)
{
    (void)ino;
    struct statvfs room;
    fs_statfs(fs_of(request), &room);
    (void)fuse_reply_statfs(request, &room);
}

static void reply_bytes(fuse_req_t request, const char *bytes, size_t capacity, ssize_t length)
{
    if (length < 0)
        reply_status(request, (int)length);
    else if (capacity == 0)
        (void)fuse_reply_xattr(request, (size_t)length);
    else
        (void)fuse_reply_buf(request, bytes, (size_t)length);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t ino, const char *name, size_t capacity)
{
    char value[MAX_XATTR_BYTES];
    reply_bytes(request, value, capacity, fs_getxattr(fs_of(request), ino, name, value, MIN(capacity, sizeof value)));
}

static void on_listxattr(fuse_req_t request, fuse_ino_t ino, size_t capacity)
{
    char names[MAX_XATTR_LIST_BYTES];
    bool is_root = fuse_req_ctx(request)->uid == 0;
    reply_bytes(request, names, capacity,
                fs_listxattr(fs_of(request), ino, is_root, names, MIN(capacity, sizeof names)));
}

static void on_setxattr(fuse_req_t request, fuse_ino_t ino, const char *name, const char *value, size_t length,
                        int flags)
{
    struct stat attributes;
    flags |= !strcmp(name, ACCESS_ACL) && is_setgid_to_other_group(request, ino, &attributes) ? XATTR_DROP_SETGID : 0;
    reply_status(request, fs_setxattr(fs_of(request), ino, name, value, length, flags, fuse_req_ctx(request)->uid));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t ino, const char *name)
{
    reply_status(request, fs_removexattr(fs_of(request), ino, name));
}

void add_file_operations(struct fuse_lowlevel_ops *operations)
{
    operations->getattr = on_getattr;
    operations->setattr = on_setattr;
    operations->open = operations->opendir = on_open;
    operations->write = on_write;
    operations->fsync = operations->fsyncdir = on_fsync;
    operations->fallocate = on_fallocate;
    operations->lseek = on_lseek;
    operations->statfs = on_statfs;
    operations->getxattr = on_getxattr;
    operations->listxattr = on_listxattr;
    operations->setxattr = on_setxattr;
    operations->removexattr = on_removexattr;
}
