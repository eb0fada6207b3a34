#include "fs/names/attributes.h"

#include "fs/file/truncate.h"
#include "fs/names/acl.h"
#include "fs/stripes/dirty.h"

enum { PREFERRED_IO_BYTES = 128 << 10, SECTORS_PER_BLOCK = BLOCK_BYTES / 512 };

struct fs_entry inode_entry(const struct fs *fs, const struct inode *inode)
{
    const struct file *file = S_ISREG(inode->mode) ? file_find(fs, inode->ino) : NULL;
    int64_t blocks = (int64_t)inode->blocks + (file ? file->more_blocks : 0);
    return (struct fs_entry){.generation = inode->generation,
                             .attributes = {.st_ino = inode->ino,
                                            .st_mode = inode->mode,
                                            .st_nlink = inode->links,
                                            .st_uid = inode->uid,
                                            .st_gid = inode->gid,
                                            .st_rdev = inode->device,
                                            .st_size = S_ISDIR(inode->mode) ? BLOCK_BYTES : (off_t)inode->size,
                                            .st_blksize = PREFERRED_IO_BYTES,
                                            .st_blocks = MAX(blocks, 0) * SECTORS_PER_BLOCK,
                                            .st_atim = inode->atime,
                                            .st_mtim = inode->mtime,
                                            .st_ctim = inode->ctime}};
}

int fs_getattr(struct fs *fs, uint64_t ino, struct stat *attributes)
{
    struct inode inode;
    int result = op_begin(fs, OP_READ);
    result = result ? result : inode_get(fs, ino, &inode);
    if (result == 0)
        *attributes = inode_entry(fs, &inode).attributes;
    return op_end(fs, result);
}

static struct timespec given_time(struct timespec time, struct timespec now)
{
    return time.tv_nsec == UTIME_NOW ? now : time;
}

static int change_attributes(struct fs *fs, uint64_t ino, unsigned fields, const struct stat *wanted)
{
    struct inode inode;
    int result = inode_get(fs, ino, &inode);
    if (result != 0)
        return result;
    struct timespec now = time_now();
    if (fields & SET_MODE) {
        inode.mode = (inode.mode & S_IFMT) | (wanted->st_mode & ALLPERMS);
        if ((result = acl_follow_mode(fs, &inode)) != 0)
            return result;
    }
    inode.uid = fields & SET_UID ? wanted->st_uid : inode.uid;
    inode.gid = fields & SET_GID ? wanted->st_gid : inode.gid;
    inode.atime = fields & SET_ATIME ? given_time(wanted->st_atim, now) : inode.atime;
    inode.mtime = fields & SET_MTIME ? given_time(wanted->st_mtim, now) : fields & SET_SIZE ? now : inode.mtime;
    inode.ctime = fields & SET_CTIME ? given_time(wanted->st_ctim, now) : now;
    inode_put(fs, &inode);
    return 0;
}

int fs_setattr(struct fs *fs, uint64_t ino, unsigned fields, struct stat *attributes)
{
    struct inode inode;
    int result = op_begin(fs, OP_CHANGE);
    if (result == 0 && fields & SET_SIZE)
        result = attributes->st_size < 0 ? -EINVAL : set_size(fs, ino, (uint64_t)attributes->st_size);
    result = result ? result : change_attributes(fs, ino, fields, attributes);
    if (result == 0 && fields & SET_SIZE)
        result = truncate_all(fs, ino);
    result = result ? result : inode_get(fs, ino, &inode);
    if (result == 0)
        *attributes = inode_entry(fs, &inode).attributes;
    return op_end(fs, result);
}
