/* Private to this folder: the handlers of the kernel's requests. They run on many threads. */
#pragma once

#define FUSE_USE_VERSION 312
#include "fs/fs.h"
#include "raid/util/os.h"

#include <fuse_lowlevel.h>
#include <stdatomic.h>

/* Every change passes through the kernel, so what it has cached never goes stale. */
#define CACHE_SECONDS 86400.0

/* A thread that invalidates pages waits for the kernel, which waits for writes: others must be left to serve those. */
enum { MAX_INVALIDATORS = 48 };
/* Each program that waits for a drive keeps a thread, and one more must be free for the rest, and for interrupts. */
enum { MAX_THREADS = 2048 };

enum { LONG_COPY_BYTES = 128 << 10 };

struct held_reads {
    size_t count;
    struct held_read {
        fuse_req_t request;
        uint64_t ino, offset;
        size_t length;
        bool is_direct;
    } items[MAX_READS_TOGETHER];
};

/* What each request's user data points to. */
struct served {
    struct fs *fs;
    struct fuse_session *fuse;
    atomic_uint invalidators;
    atomic_bool is_unattended; /* no thread could be started to read requests */
    atomic_bool stopping;
    int stop_event;         /* an eventfd, which is written once `stopping` is set */
    struct held_reads held; /* belongs to the thread that reads requests */
};

static inline bool request_is_interrupted(void *request)
{
    return fuse_req_interrupted(request);
}

/* Also lets the program that made the request interrupt this thread's waits for drives, until it is answered. */
static inline struct fs *fs_of(fuse_req_t request)
{
    *thread_patience() = (struct patience){.is_interrupted = request_is_interrupted, .argument = request};
    return ((struct served *)fuse_req_userdata(request))->fs;
}

/* A reply fails only when the kernel no longer waits for it. */
static inline void reply_status(fuse_req_t request, int result)
{
    (void)fuse_reply_err(request, -as_errno(result));
}

void add_name_operations(struct fuse_lowlevel_ops *operations);
void add_file_operations(struct fuse_lowlevel_ops *operations);
void add_read_operations(struct fuse_lowlevel_ops *operations);
/* For the thread that reads requests, when the list is full or no other read is ready. */
void answer_held_reads(struct served *served);
