/*
 * Reads. On SSDs a short one costs less than the switches between threads that go with it, so those that the kernel has
 * ready are held back, and go to the drives together.
 */
#include "fs/fuse/operations.h"

#include "raid/util/os.h"

#include <assert.h>
#include <errno.h>
#include <signal.h>
#include <stdlib.h>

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

/* The kernel adds SIGKILL to the pending signals of a thread that any fatal one has reached. */
static bool is_being_killed(pid_t thread)
{
    static const char field[] = "SigPnd:";
    char path[32], line[128];
    bool is_killed = true; /* if there is no telling */
    snprintf(path, sizeof path, "/proc/%d/status", thread);
    FILE *status = fopen(path, "re");
    while (status && fgets(line, sizeof line, status))
        if (!strncmp(line, field, strlen(field)))
            is_killed = strtoull(line + strlen(field), NULL, 16) >> (SIGKILL - 1) & 1;
    if (status)
        (void)fclose(status);
    return is_killed;
}

/* A read into the kernel's cache may be for a page fault, which EINTR would turn into SIGBUS. */
static bool read_is_interrupted(const struct held_read *read)
{
    return fuse_req_interrupted(read->request) &&
           (read->is_direct || is_being_killed(fuse_req_ctx(read->request)->pid));
}

static bool any_is_interrupted(void *argument)
{
    const struct held_reads *held = argument;
    for (size_t i = 0; i < held->count; i++)
        if (read_is_interrupted(&held->items[i]))
            return true;
    return false;
}

/* Answers all but those that another's interrupt has cut short, which are left in the list. */
static void answer_some(struct fs *fs, struct held_reads *held)
{
    struct fs_read reads[MAX_READS_TOGETHER];
    for (size_t i = 0; i < held->count; i++) {
        reads[i].ino = held->items[i].ino;
        reads[i].offset = held->items[i].offset;
        reads[i].length = held->items[i].length;
    }
    *thread_patience() = (struct patience){.is_interrupted = any_is_interrupted, .argument = held};
    fs_read_together(fs, reads, held->count);
    (void)patience_set(PATIENCE_LIMITED);
    size_t left = 0;
    for (size_t i = 0; i < held->count; i++) {
        if (reads[i].result == -EINTR && !read_is_interrupted(&held->items[i]))
            held->items[left++] = held->items[i];
        else
            reply_data(held->items[i].request, reads[i].result, &reads[i].data);
    }
    held->count = left;
}

static void answer_all(struct fs *fs, struct held_reads *held)
{
    while (held->count > 0)
        answer_some(fs, held);
}

void answer_held_reads(struct served *served)
{
    /* Another thread takes the list over as soon as this one waits. */
    struct held_reads held = served->held;
    served->held.count = 0;
    answer_all(served->fs, &held);
}

static void on_read(fuse_req_t request, fuse_ino_t ino, size_t length, off_t offset, struct fuse_file_info *file)
{
    struct served *served = fuse_req_userdata(request);
    struct held_read read = {request, ino, (uint64_t)offset, length, file->flags & O_DIRECT};
    if (length > MAX_IO_BYTES) {
        reply_status(request, -EINVAL);
    } else if (length < LONG_COPY_BYTES && fs_has_only_ssds(served->fs)) {
        assert(served->held.count < MAX_READS_TOGETHER);
        served->held.items[served->held.count++] = read;
    } else {
        answer_all(served->fs, &(struct held_reads){1, {read}});
    }
}

void add_read_operations(struct fuse_lowlevel_ops *operations)
{
    operations->read = on_read;
}
