/*
 * Reads. On SSDs a short one costs less than the switches between threads that go with it, so those that the kernel has
 * ready are held back, and go to the drives together.
 */
#include "fs/fuse/operations.h"

#include "raid/util/os.h"

#include <assert.h>
#include <errno.h>

static void reply_data(fuse_req_t request, int result, struct fs_data *data)
{
    if (result != 0) {
        reply_status(request, result);
        return;
    }
    struct iovec vectors[COUNT_OF(data->pages)];
    int count = 0;
    for (size_t i = 0, skip = data->skip, left = data->length; i < data->page_count; i++, skip = 0) {
        size_t part = MIN(left, BLOCK_BYTES - skip);
        if (i > 0 && data->pages[i] == data->pages[i - 1] + 1)
            vectors[count - 1].iov_len += part;
        else
            vectors[count++] = (struct iovec){data->pages[i]->bytes + skip, part};
        left -= part;
    }
    (void)fuse_reply_iov(request, vectors, count);
    pages_release(data->pages, data->page_count);
}

static void read_alone(fuse_req_t request, struct fs_read *read)
{
    fs_read_together(fs_of(request), read, 1);
}

static bool any_is_interrupted(void *argument)
{
    const struct held_reads *held = argument;
    for (size_t i = 0; i < held->count; i++)
        if (fuse_req_interrupted(held->items[i].request))
            return true;
    return false;
}

void answer_held_reads(struct served *served)
{
    /* Another thread takes the list over as soon as this one waits. */
    struct held_reads held = served->held;
    served->held.count = 0;
    struct fs_read reads[MAX_READS_TOGETHER];
    for (size_t i = 0; i < held.count; i++) {
        reads[i].ino = held.items[i].ino;
        reads[i].offset = held.items[i].offset;
        reads[i].length = held.items[i].length;
    }
    *thread_patience() = (struct patience){.is_interrupted = any_is_interrupted, .argument = &held};
    fs_read_together(served->fs, reads, held.count);
    /* Those that were interrupted are answered first, since the others go back to waiting. */
    bool goes_on[MAX_READS_TOGETHER];
    for (size_t i = 0; i < held.count; i++)
        if (!(goes_on[i] = reads[i].result == -EINTR && !fuse_req_interrupted(held.items[i].request)))
            reply_data(held.items[i].request, reads[i].result, &reads[i].data);
    for (size_t i = 0; i < held.count; i++) {
        if (goes_on[i]) {
            read_alone(held.items[i].request, &reads[i]);
            reply_data(held.items[i].request, reads[i].result, &reads[i].data);
        }
    }
    (void)patience_set(PATIENCE_LIMITED);
}

static void on_read(fuse_req_t request, fuse_ino_t ino, size_t length, off_t offset, struct fuse_file_info *file)
{
    (void)file;
    struct served *served = fuse_req_userdata(request);
    if (length < LONG_COPY_BYTES && fs_has_only_ssds(served->fs)) {
        assert(served->held.count < MAX_READS_TOGETHER);
        served->held.items[served->held.count++] = (struct held_read){request, ino, (uint64_t)offset, length};
        return;
    }
    struct fs_read read = {ino, (uint64_t)offset, length, .result = -EINVAL};
    if (length <= MAX_IO_BYTES)
        read_alone(request, &read);
    reply_data(request, read.result, &read.data);
}

void add_read_operations(struct fuse_lowlevel_ops *operations)
{
    operations->read = on_read;
}
