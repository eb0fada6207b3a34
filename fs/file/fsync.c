/* fsync: choosing between logging a file's blocks and writing them out, and then waiting for the commit. */
#include "fs/stripes/layout.h"
#include "fs/stripes/operation.h"
#include "fs/stripes/write_out.h"
#include "fs/txg/commit.h"

/* Logging a stripe writes it three more times, but needs one flush where writing it out first needs two, and seeks. */
enum { LOG_UP_TO_HDD_BLOCKS = 1024, LOG_UP_TO_SSD_BLOCKS = 127 };

static bool is_better_written_out(struct fs *fs, uint64_t ino)
{
    const struct file *file = file_find(fs, ino);
    if (!file || file->unlogged_blocks <= LOG_UP_TO_SSD_BLOCKS)
        return false;
    return file->unlogged_blocks > LOG_UP_TO_HDD_BLOCKS || media_of(fs, NULL) == MEDIA_SSD;
}

static int make_durable(struct fs *fs, uint64_t ino)
{
    if (is_better_written_out(fs, ino))
        write_out_all(fs);
    file_must_log(fs, ino);
    return commit_changes(fs);
}

int fs_fsync(struct fs *fs, uint64_t ino)
{
    mutex_lock(&fs->lock);
    note_user_request(&fs->meta->demand);
    return op_end(fs, fs->writable ? make_durable(fs, ino) : 0);
}
