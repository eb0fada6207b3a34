/* Requests about names and directories. */
#include "fs/fuse/operations.h"

#include "fs/fuse/kernel_cache.h"

#include <errno.h>
#include <stdlib.h>

static struct fuse_entry_param to_fuse(const struct fs_entry *entry)
{
    return (struct fuse_entry_param){entry->attributes.st_ino, entry->generation, entry->attributes, CACHE_SECONDS,
                                     CACHE_SECONDS};
}

static void reply_entry(fuse_req_t request, int result, const struct fs_entry *entry,
                        const struct fuse_file_info *opened)
{
    if (result != 0) {
        reply_status(request, result);
        return;
    }
    struct fs *fs = fs_of(request);
    struct fuse_entry_param reply = to_fuse(entry);
    if ((opened ? fuse_reply_create(request, &reply, opened) : fuse_reply_entry(request, &reply)) != 0)
        fs_forget(fs, reply.ino, 1);
}

static void on_lookup(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    struct fs_entry entry;
    int result = fs_lookup(fs_of(request), directory, name, &entry);
    if (result == -ENOENT)
        (void)fuse_reply_entry(request, &(struct fuse_entry_param){.entry_timeout = CACHE_SECONDS});
    else
        reply_entry(request, result, &entry, NULL);
}

static void on_forget(fuse_req_t request, fuse_ino_t ino, uint64_t references)
{
    fs_forget(fs_of(request), ino, references);
    fuse_reply_none(request);
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *forgets)
{
    for (size_t i = 0; i < count; i++)
        fs_forget(fs_of(request), forgets[i].ino, forgets[i].nlookup);
    fuse_reply_none(request);
}

static struct fs_new new_for_caller(fuse_req_t request, mode_t mode)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    return (struct fs_new){.mode = mode, .umask = caller->umask, .uid = caller->uid, .gid = caller->gid};
}

static void make(fuse_req_t request, fuse_ino_t directory, const char *name, struct fs_new what,
                 const struct fuse_file_info *opened)
{
    struct fs_entry entry;
    reply_entry(request, fs_create(fs_of(request), directory, name, &what, &entry), &entry, opened);
}

static void on_mknod(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode, dev_t device)
{
    struct fs_new what = new_for_caller(request, mode);
    what.device = device;
    make(request, directory, name, what, NULL);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode)
{
    make(request, directory, name, new_for_caller(request, S_IFDIR | (mode & ALLPERMS)), NULL);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t directory, const char *name)
{
    struct fs_new what = new_for_caller(request, S_IFLNK | ACCESSPERMS);
    what.target = target;
    make(request, directory, name, what, NULL);
}

static void on_create(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
                      struct fuse_file_info *file)
{
    file->keep_cache = 1;
    make(request, directory, name, new_for_caller(request, S_IFREG | (mode & ALLPERMS)), file);
}

static void on_link(fuse_req_t request, fuse_ino_t ino, fuse_ino_t directory, const char *name)
{
    struct fs_entry entry;
    reply_entry(request, fs_link(fs_of(request), ino, directory, name, &entry), &entry, NULL);
}

static void on_unlink(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    reply_status(request, fs_unlink(fs_of(request), directory, name));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    reply_status(request, fs_rmdir(fs_of(request), directory, name));
}

static void on_rename(fuse_req_t request, fuse_ino_t directory, const char *name, fuse_ino_t new_directory,
                      const char *new_name, unsigned flags)
{
    struct fs_new whiteout = new_for_caller(request, 0);
    struct fs_name from = {directory, name}, to = {new_directory, new_name};
    reply_status(request, fs_rename(fs_of(request), from, to, flags, &whiteout));
}

static void on_readlink(fuse_req_t request, fuse_ino_t ino)
{
    char target[MAX_TARGET_BYTES + 1];
    int result = fs_readlink(fs_of(request), ino, target);
    if (result != 0)
        reply_status(request, result);
    else
        (void)fuse_reply_readlink(request, target);
}

struct listing {
    fuse_req_t request;
    bool whole;
    char *bytes;
    size_t length, capacity;
    struct cache_fill fill;
};

static bool add_to_listing(void *state, const char *name, const struct fs_entry *entry, uint64_t offset)
{
    struct listing *listing = state;
    struct fuse_entry_param whole = to_fuse(entry);
    char *at = listing->bytes + listing->length;
    size_t left = listing->capacity - listing->length;
    size_t needed = listing->whole
                        ? fuse_add_direntry_plus(listing->request, at, left, name, &whole, (off_t)offset)
                        : fuse_add_direntry(listing->request, at, left, name, &entry->attributes, (off_t)offset);
    if (needed > left)
        return false;
    listing->length += needed;
    cache_fill_add(&listing->fill, listing->request, name, offset);
    return true;
}

static void list(fuse_req_t request, fuse_ino_t directory, size_t capacity, off_t offset, bool whole)
{
    struct listing listing = {request, whole,    malloc(capacity),
                              0,       capacity, cache_fill_begin(directory, (uint64_t)offset)};
    int result = listing.bytes
                     ? fs_readdir(fs_of(request), directory, (uint64_t)offset, whole, add_to_listing, &listing)
                     : -ENOMEM;
    cache_fill_end(fuse_req_userdata(request), directory, &listing.fill, result == 0 && listing.length == 0);
    if (result != 0)
        reply_status(request, result);
    else
        (void)fuse_reply_buf(request, listing.bytes, listing.length);
    free(listing.bytes);
}

static void on_readdir(fuse_req_t request, fuse_ino_t directory, size_t capacity, off_t offset,
                       struct fuse_file_info *file)
{
    (void)file;
    list(request, directory, capacity, offset, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t directory, size_t capacity, off_t offset,
                           struct fuse_file_info *file)
{
    (void)file;
    list(request, directory, capacity, offset, true);
}

void add_name_operations(struct fuse_lowlevel_ops *operations)
{
    operations->lookup = on_lookup;
    operations->forget = on_forget;
    operations->forget_multi = on_forget_multi;
    operations->mknod = on_mknod;
    operations->mkdir = on_mkdir;
    operations->symlink = on_symlink;
    operations->create = on_create;
    operations->link = on_link;
    operations->unlink = on_unlink;
    operations->rmdir = on_rmdir;
    operations->rename = on_rename;
    operations->readlink = on_readlink;
    operations->readdir = on_readdir;
    operations->readdirplus = on_readdirplus;
}
