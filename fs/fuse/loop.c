#include "fs/fuse/loop.h"

#include "fs/fuse/operations.h"
#include "raid/util/list.h"
#include "raid/util/os.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

enum { LOOK_FOR_NS = 60000, LOOK_EVERY_MISSES = 8, DRAIN_FOR_MS = 2000 };

/* Not os.h's locks: waiting on those makes a thread stand down. */
struct loop {
    struct served *served;
    bool may_spin;
    pthread_mutex_t lock;
    pthread_cond_t ended;
    struct thread *threads[MAX_THREADS];
    unsigned thread_count, busy; /* those that have stood down, and are still in their request */
    struct list resting;         /* of struct server; the last to rest has the warmest cache */
    bool has_reader, is_called, has_ended;
    int result;

    /* These belong to the reader. */
    unsigned misses; /* looks in a row that found no request */
    uint64_t drain_until_ns;
};

struct server {
    struct loop *loop;
    struct list link;
    pthread_cond_t called;
    bool is_reader;
};

static void serve(void *argument);

static void call_reader(struct loop *loop)
{
    if (loop->is_called || loop->has_ended)
        return;
    if (!list_is_empty(&loop->resting)) {
        struct server *server = CONTAINER_OF(loop->resting.previous, struct server, link);
        list_remove(&server->link);
        pthread_cond_signal(&server->called);
        loop->is_called = true;
    } else if (loop->thread_count < MAX_THREADS &&
               (loop->threads[loop->thread_count] = thread_start("requests", serve, loop))) {
        loop->thread_count++;
        loop->is_called = true;
    }
}

static void stand_down(void *argument)
{
    struct server *server = argument;
    if (!server->is_reader)
        return;
    server->is_reader = false;
    pthread_mutex_lock(&server->loop->lock);
    server->loop->has_reader = false;
    server->loop->busy++;
    call_reader(server->loop);
    server->loop->served->is_unattended = !server->loop->is_called;
    pthread_mutex_unlock(&server->loop->lock);
}

/* Rests for as long as another thread reads, or until the loop has ended. */
static void become_reader(struct server *server, bool is_new)
{
    struct loop *loop = server->loop;
    pthread_mutex_lock(&loop->lock);
    loop->is_called &= !is_new;
    loop->busy -= !is_new;
    while (loop->has_reader && !loop->has_ended) {
        list_append(&loop->resting, &server->link);
        while (list_is_linked(&server->link))
            pthread_cond_wait(&server->called, &loop->lock);
        loop->is_called = false;
    }
    server->is_reader = !loop->has_ended;
    loop->has_reader = true;
    loop->served->is_unattended = false;
    pthread_mutex_unlock(&loop->lock);
}

static void end_loop(struct loop *loop, int result)
{
    pthread_mutex_lock(&loop->lock);
    loop->has_ended = true;
    loop->result = result;
    list_for_each (link, &loop->resting) {
        list_remove(link);
        pthread_cond_signal(&CONTAINER_OF(link, struct server, link)->called);
    }
    pthread_cond_signal(&loop->ended);
    pthread_mutex_unlock(&loop->lock);
}

static void wait_for_request(struct loop *loop)
{
    struct pollfd events[] = {{fuse_session_fd(loop->served->fuse), POLLIN, 0}, {loop->served->stop_event, POLLIN, 0}};
    bool looks = loop->may_spin && (loop->misses++ % LOOK_EVERY_MISSES == 0 || loop->misses <= 2);
    for (uint64_t until_ns = monotonic_ns() + LOOK_FOR_NS; looks && monotonic_ns() < until_ns; thread_yield()) {
        if (poll(events, 1, 0) != 0) {
            loop->misses = 0;
            return;
        }
    }
    /* The read that follows meets any error too. */
    (void)(loop->served->stopping ? poll(events, 1, 1) : poll(events, COUNT_OF(events), -1));
}

/*
 * The kernel may still be writing mapped pages back, a few at a time, so a stop waits for a lull, though not for ever.
 * It always waits for threads that invalidate pages, since they wait for requests.
 */
static bool is_time_to_stop(struct loop *loop)
{
    struct served *served = loop->served;
    if (!served->stopping || served->invalidators > 0 || served->held.count > 0)
        return false;
    if (!loop->drain_until_ns)
        loop->drain_until_ns = monotonic_ns() + DRAIN_FOR_MS * NS_PER_MS;
    pthread_mutex_lock(&loop->lock);
    bool all_rest = loop->busy == 0;
    pthread_mutex_unlock(&loop->lock);
    return monotonic_ns() > loop->drain_until_ns ||
           (all_rest && poll(&(struct pollfd){fuse_session_fd(served->fuse), POLLIN, 0}, 1, 0) == 0);
}

/* A long copy is worth another processor. */
static bool is_slow(const struct fuse_buf *buffer)
{
    const struct fuse_in_header *header = buffer->mem;
    if (header->opcode == FUSE_READ && buffer->size >= sizeof *header + sizeof(struct fuse_read_in))
        return ((const struct fuse_read_in *)(header + 1))->size >= LONG_COPY_BYTES;
    return buffer->size >= LONG_COPY_BYTES;
}

/* For the reader. Returns an error that ends the loop. */
static int serve_next(struct server *server, struct fuse_buf *buffer)
{
    struct served *served = server->loop->served;
    size_t held = served->held.count;
    int result = held < MAX_READS_TOGETHER ? fuse_session_receive_buf(served->fuse, buffer) : -EAGAIN;
    if (result > 0 && is_slow(buffer))
        stand_down(server);
    if (result > 0)
        fuse_session_process_buf(served->fuse, buffer);
    (void)patience_set(PATIENCE_LIMITED); /* the request is gone */
    if (server->is_reader && held > 0 && served->held.count == held)
        answer_held_reads(served);
    else if (result == -EAGAIN)
        wait_for_request(server->loop);
    else if (result == -ENOMEM)
        usleep(1000); /* a new thread has no buffer yet */
    return result == -EAGAIN || result == -EINTR || result == -ENOMEM ? 0 : MIN(result, 0);
}

static void serve(void *argument)
{
    struct loop *loop = argument;
    struct server server = {.loop = loop, .called = PTHREAD_COND_INITIALIZER};
    struct fuse_buf buffer = {0};
    int result = 0;
    thread_before_waiting(stand_down, &server);
    become_reader(&server, true);
    while (server.is_reader && result == 0 && !fuse_session_exited(loop->served->fuse) && !is_time_to_stop(loop)) {
        result = serve_next(&server, &buffer);
        if (!server.is_reader)
            become_reader(&server, false);
    }
    thread_before_waiting(NULL, NULL);
    free(buffer.mem);
    if (server.is_reader)
        end_loop(loop, result);
}

int serve_requests(struct served *served)
{
    struct loop loop = {.served = served,
                        .may_spin = sysconf(_SC_NPROCESSORS_ONLN) > 1,
                        .lock = PTHREAD_MUTEX_INITIALIZER,
                        .ended = PTHREAD_COND_INITIALIZER};
    list_init(&loop.resting);
    /* A reader that holds reads back must be able to find that there is no other request. */
    int device = fuse_session_fd(served->fuse), flags = fcntl(device, F_GETFL);
    if (flags < 0 || fcntl(device, F_SETFL, flags | O_NONBLOCK) != 0)
        return -errno;
    pthread_mutex_lock(&loop.lock);
    call_reader(&loop);
    while (loop.thread_count > 0 && !loop.has_ended)
        pthread_cond_wait(&loop.ended, &loop.lock);
    pthread_mutex_unlock(&loop.lock);
    for (unsigned i = 0; i < loop.thread_count; i++)
        thread_join(loop.threads[i]);
    if (served->held.count > 0)
        answer_held_reads(served);
    return loop.thread_count > 0 ? loop.result : -EAGAIN;
}
