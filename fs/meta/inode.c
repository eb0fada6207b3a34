#include "fs/meta/inode.h"

enum { SECONDS_PER_DAY = 86400 };

int inode_get_from(struct fs *fs, enum layer layer, uint64_t ino, struct inode *inode)
{
    struct key key = key_of(KEY_INODE, ino);
    struct span value;
    int result = ino <= MAX_ID ? store_get_from(&fs->store, layer, &key, &value) : -ENOENT;
    return result == -ENOENT ? -ESTALE : result ? result : inode_decode(ino, value, inode);
}

int inode_get(struct fs *fs, uint64_t ino, struct inode *inode)
{
    return inode_get_from(fs, LAYER_ACTIVE, ino, inode);
}

int inode_get_file(struct fs *fs, uint64_t ino, struct inode *inode)
{
    int result = inode_get(fs, ino, inode);
    return result || S_ISREG(inode->mode) ? result : S_ISDIR(inode->mode) ? -EISDIR : -EINVAL;
}

int inode_get_directory(struct fs *fs, uint64_t ino, struct inode *inode)
{
    int result = inode_get(fs, ino, inode);
    return result || S_ISDIR(inode->mode) ? result : -ENOTDIR;
}

void inode_put(struct fs *fs, const struct inode *inode)
{
    uint8_t bytes[INODE_BYTES];
    struct key key = key_of(KEY_INODE, inode->ino);
    store_put(&fs->store, &key, inode_encode(inode, bytes));
}

unsigned default_width_on(member_set members)
{
    /* On four drives a stripe of four is two segments of 2+2. On five, it would waste the fifth. */
    return count_bits(members) == 5 ? 3 : 4;
}

unsigned default_width(struct pool *pool)
{
    struct health health = pool_health(pool);
    return default_width_on(health.members & ~health.leaving);
}

unsigned inode_wanted_width(struct fs *fs, const struct inode *inode)
{
    return inode->policy.width ? inode->policy.width : default_width(fs->pool);
}

static bool is_after(struct timespec a, struct timespec b)
{
    return a.tv_sec != b.tv_sec ? a.tv_sec > b.tv_sec : a.tv_nsec > b.tv_nsec;
}

void inode_touch_atime(struct fs *fs, struct inode *inode)
{
    if (fs->options.atime == ATIME_NEVER || fs_failure(fs) || metadata_is_backed_up(fs) || fs->store.index_is_full)
        return;
    /* Access times wait in memory for some other change. When there are too many, only a read of data stores them. */
    bool is_crowded = metadata_is_worth_storing(fs);
    if (is_crowded && S_ISDIR(inode->mode) && !fs->store.has_changes)
        return;
    struct timespec now = time_now();
    bool is_recent = is_after(inode->atime, inode->mtime) && is_after(inode->atime, inode->ctime) &&
                     inode->atime.tv_sec > now.tv_sec - SECONDS_PER_DAY;
    if (fs->options.atime == ATIME_RELATIVE && is_recent)
        return;
    inode->atime = now;
    uint8_t bytes[INODE_BYTES];
    struct key key = key_of(KEY_INODE, inode->ino);
    (is_crowded ? store_put : store_put_lazily)(&fs->store, &key, inode_encode(inode, bytes));
}
