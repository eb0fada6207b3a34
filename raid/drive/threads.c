/* The engine for where io_uring is forbidden: each drive has a queue, and a few threads that call pread and pwrite. */
#include "raid/drive/host.h"

#include <fcntl.h>
#include <unistd.h>

enum { WORKERS_PER_DRIVE = 4 };

struct waiter {
    pthread_cond_t progress;
    size_t outstanding;
    struct list running;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static long call_kernel(const struct request *request)
{
    int fd = request->drive->fd;
    long result;
    if (request->op == TRANSFER_FLUSH)
        result = fdatasync(fd);
    else if (request->op == TRANSFER_BACK)
        result = fallocate(fd, 0, (off_t)request->offset, (off_t)request->length);
    else if (request->op == TRANSFER_READ)
        result = preadv(fd, request->rest, request->rest_count, (off_t)request->offset);
    else
        result = pwritev2(fd, request->rest, request->rest_count, (off_t)request->offset,
                          request->op == TRANSFER_WRITE_THROUGH ? RWF_DSYNC : 0);
    return result < 0 ? -errno : result;
}

static void serve(struct request *request)
{
    struct waiter *waiter;
    long result;
    do {
        waiter = request->waiter;
        list_append(&waiter->running, &request->link);
        pthread_mutex_unlock(&lock);
        request_back_off(request);
        result = call_kernel(request);
        pthread_mutex_lock(&lock);
        list_remove(&request->link);
        waiter = request->waiter;
    } while (!request_advance(request, result));
    if (waiter && --waiter->outstanding == 0)
        pthread_cond_signal(&waiter->progress);
}

static void *worker_main(void *argument)
{
    struct host_drive *drive = argument;
    pthread_mutex_lock(&lock);
    while (!drive->closed) {
        if (list_is_empty(&drive->queue))
            pthread_cond_wait(&drive->queued, &lock);
        else
            serve(CONTAINER_OF(drive->queue.next, struct request, link));
    }
    pthread_mutex_unlock(&lock);
    host_drive_release(drive);
    return NULL;
}

static bool has_workers(struct host_drive *drive)
{
    pthread_t id;
    while (drive->workers < WORKERS_PER_DRIVE && pthread_create(&id, NULL, worker_main, drive) == 0) {
        pthread_detach(id);
        drive->references++;
        drive->workers++;
    }
    return drive->workers > 0;
}

static void enqueue(struct transfer *transfer, struct waiter *waiter, unsigned timeout_ms)
{
    struct host_drive *drive = host_of(transfer->drive);
    transfer->result = -ENOMEM;
    struct request *request = has_workers(drive) ? request_start(transfer, timeout_ms) : NULL;
    if (!request)
        return;
    request->waiter = waiter;
    waiter->outstanding++;
    list_append(&drive->queue, &request->link);
    pthread_cond_signal(&drive->queued);
}

static void give_up(struct waiter *waiter, const struct transfer *transfers, size_t count)
{
    list_for_each (link, &waiter->running) {
        struct request *request = CONTAINER_OF(link, struct request, link);
        list_remove(link);
        request->waiter = NULL;
        request_abandon(request);
    }
    for (size_t i = 0; i < count; i++) {
        if (!driver_owns(&host_driver, &transfers[i]))
            continue;
        list_for_each (link, &host_of(transfers[i].drive)->queue) {
            struct request *request = CONTAINER_OF(link, struct request, link);
            if (request->waiter != waiter)
                continue;
            list_remove(link);
            request_advance(request, -ETIMEDOUT);
        }
    }
}

void threads_transfer(struct transfer *transfers, size_t count, unsigned timeout_ms)
{
    enum { SLICES = 4 };
    struct waiter waiter = {.progress = PTHREAD_COND_INITIALIZER};
    list_init(&waiter.running);
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < count; i++)
        if (driver_owns(&host_driver, &transfers[i]))
            enqueue(&transfers[i], &waiter, timeout_ms);
    for (unsigned silent = 0; waiter.outstanding > 0 && silent < SLICES;) {
        size_t before = waiter.outstanding;
        uint64_t deadline_ns = monotonic_ns() + timeout_ms * NS_PER_MS / SLICES;
        struct timespec until = {(time_t)(deadline_ns / NS_PER_S), (long)(deadline_ns % NS_PER_S)};
        bool slept = pthread_cond_clockwait(&waiter.progress, &lock, CLOCK_MONOTONIC, &until) == ETIMEDOUT;
        silent = waiter.outstanding < before ? 0 : silent + slept;
    }
    if (waiter.outstanding > 0)
        give_up(&waiter, transfers, count);
    pthread_mutex_unlock(&lock);
}

void threads_dismiss(struct host_drive *drive)
{
    pthread_mutex_lock(&lock);
    drive->closed = true;
    pthread_cond_broadcast(&drive->queued);
    pthread_mutex_unlock(&lock);
}
