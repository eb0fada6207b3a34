#include "fs/fuse/loop.h"

#include "fs/fuse/operations.h"
#include "raid/util/os.h"

#include <errno.h>
#include <linux/fuse.h>
#include <poll.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

enum { LOOK_FOR_NS = 60000, LOOK_EVERY_MISSES = 8 };

struct loop {
    struct fuse_session *fuse;
    bool may_spin;
    sem_t ended;
    pthread_mutex_t lock;
    pthread_cond_t called;
    pthread_t threads[MAX_THREADS];
    unsigned thread_count, running;
    unsigned readers;        /* threads that are reading, or will be again without waiting for anything */
    unsigned resting, calls; /* the calls are for resting threads, and count as readers */
    bool stopping;
    int result;
};

struct server {
    struct loop *loop;
    bool is_reader;
    unsigned misses; /* looks in a row that found no request */
};

static void *serve(void *argument);

static void call_reader(struct loop *loop)
{
    if (loop->resting > loop->calls) {
        loop->calls++;
        loop->readers++;
        pthread_cond_signal(&loop->called);
    } else if (!loop->stopping && loop->thread_count < MAX_THREADS &&
               pthread_create(&loop->threads[loop->thread_count], NULL, serve, loop) == 0) {
        loop->thread_count++;
        loop->running++;
        loop->readers++;
    }
}

static void stand_down(void *argument)
{
    struct server *server = argument;
    struct loop *loop = server->loop;
    if (!server->is_reader)
        return;
    server->is_reader = false;
    pthread_mutex_lock(&loop->lock);
    if (--loop->readers == 0)
        call_reader(loop);
    pthread_mutex_unlock(&loop->lock);
}

/* After a slow request a thread reads again, since more are likely. Returns whether it is the only one that does. */
static bool take_next_turn(struct server *server)
{
    struct loop *loop = server->loop;
    pthread_mutex_lock(&loop->lock);
    if (!server->is_reader) {
        loop->readers++;
    } else if (loop->readers > 1) {
        loop->readers--;
        loop->resting++;
        while (loop->calls == 0 && !loop->stopping)
            pthread_cond_wait(&loop->called, &loop->lock);
        loop->calls -= loop->calls > 0;
        loop->resting--;
    }
    bool is_alone = server->is_reader && loop->readers == 1;
    server->is_reader = true;
    pthread_mutex_unlock(&loop->lock);
    return is_alone;
}

static void look_for_request(struct server *server)
{
    if (server->misses++ % LOOK_EVERY_MISSES != 0 && server->misses > 2)
        return;
    struct pollfd device = {fuse_session_fd(server->loop->fuse), POLLIN, 0};
    for (uint64_t until_ns = monotonic_ns() + LOOK_FOR_NS; monotonic_ns() < until_ns; thread_yield()) {
        if (poll(&device, 1, 0) != 0) {
            server->misses = 0;
            return;
        }
    }
}

/* A long copy is worth another processor. */
static bool is_slow(const struct fuse_buf *buffer)
{
    const struct fuse_in_header *header = buffer->mem;
    if (header->opcode == FUSE_READ && buffer->size >= sizeof *header + sizeof(struct fuse_read_in))
        return ((const struct fuse_read_in *)(header + 1))->size >= LONG_COPY_BYTES;
    return buffer->size >= LONG_COPY_BYTES;
}

static void *serve(void *argument)
{
    struct loop *loop = argument;
    struct server server = {loop, true, 0};
    struct fuse_buf buffer = {0};
    int result = 0;
    thread_before_waiting(stand_down, &server);
    while (!fuse_session_exited(loop->fuse) &&
           ((result = fuse_session_receive_buf(loop->fuse, &buffer)) > 0 || result == -EINTR)) {
        if (result == -EINTR)
            continue;
        if (is_slow(&buffer))
            stand_down(&server);
        fuse_session_process_buf(loop->fuse, &buffer);
        if (take_next_turn(&server) && loop->may_spin)
            look_for_request(&server);
    }
    free(buffer.mem);
    pthread_mutex_lock(&loop->lock);
    loop->result = result < 0 && result != -EINTR ? result : loop->result;
    loop->running--;
    loop->stopping = true;
    pthread_mutex_unlock(&loop->lock);
    (void)sem_post(&loop->ended);
    return NULL;
}

/* A signal that comes just before a thread starts to read is lost, so they are sent until all have ended. */
static void stop_threads(struct loop *loop, int wake_up_signal)
{
    fuse_session_exit(loop->fuse);
    pthread_mutex_lock(&loop->lock);
    loop->stopping = true;
    while (loop->running > 0) {
        pthread_cond_broadcast(&loop->called);
        for (unsigned i = 0; i < loop->thread_count; i++)
            (void)pthread_kill(loop->threads[i], wake_up_signal);
        pthread_mutex_unlock(&loop->lock);
        usleep(500);
        pthread_mutex_lock(&loop->lock);
    }
    pthread_mutex_unlock(&loop->lock);
    for (unsigned i = 0; i < loop->thread_count; i++)
        (void)pthread_join(loop->threads[i], NULL);
}

int serve_requests(struct fuse_session *fuse, int wake_up_signal)
{
    struct loop loop = {.fuse = fuse,
                        .may_spin = sysconf(_SC_NPROCESSORS_ONLN) > 1,
                        .lock = PTHREAD_MUTEX_INITIALIZER,
                        .called = PTHREAD_COND_INITIALIZER};
    if (sem_init(&loop.ended, 0, 0) != 0)
        return -errno;
    pthread_mutex_lock(&loop.lock);
    call_reader(&loop);
    bool started = loop.thread_count > 0;
    pthread_mutex_unlock(&loop.lock);
    while (started && !fuse_session_exited(fuse) && sem_wait(&loop.ended) != 0)
        continue;
    stop_threads(&loop, wake_up_signal);
    return started ? loop.result : -EAGAIN;
}
