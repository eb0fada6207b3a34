/*
 * The io_uring engine. A caller borrows a ring, submits and waits on its own thread, so a transfer costs no hand-off.
 *
 * Each drive has a bounded number of requests in flight, and the kernel may start a worker for every one of them, so
 * a hung drive cannot starve the others. A ring with requests that timed out is set aside until they end.
 */
#include "raid/drive/host.h"

#include <liburing.h>
#include <unistd.h>

enum { RING_ENTRIES = 128, DEVICE_DEPTH = 32, FILE_DEPTH = 4, KERNEL_WORKERS = 1024 };
enum { LOOK_NS_PER_READ = 40000, SHORT_READ_PAGES = 4, MOST_DOUBT = 64 };

struct ring {
    struct io_uring uring;
    struct list link;
    struct list in_flight;
    unsigned timeout_ms;   /* of its present borrower */
    unsigned doubt, skips; /* after looking in vain, so many batches of short reads are simply waited for */
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct list idle_rings = {&idle_rings, &idle_rings}, stuck_rings = {&stuck_rings, &stuck_rings};
static atomic_bool forbidden;

/* Without these features a time-out needs a request of its own, and completions can be lost. */
static bool is_recent_enough(struct io_uring *uring)
{
    unsigned workers[2] = {KERNEL_WORKERS, 0}, needed = IORING_FEAT_EXT_ARG | IORING_FEAT_NODROP;
    return (uring->features & needed) == needed && io_uring_register_iowq_max_workers(uring, workers) == 0;
}

static struct ring *make_ring(void)
{
    struct ring *ring = mem_alloc(sizeof *ring);
    if (!ring)
        return NULL;
    struct io_uring_params parameters = {.flags = IORING_SETUP_CQSIZE, .cq_entries = 8 * RING_ENTRIES};
    int result =
        getenv("ADAPTFS_NO_IO_URING") ? -EPERM : io_uring_queue_init_params(RING_ENTRIES, &ring->uring, &parameters);
    if (result == 0 && !is_recent_enough(&ring->uring)) {
        io_uring_queue_exit(&ring->uring);
        result = -ENOSYS;
    }
    if (result != 0) {
        if (result != -ENOMEM && result != -EMFILE && result != -ENFILE)
            forbidden = true;
        free(ring);
        return NULL;
    }
    list_init(&ring->in_flight);
    return ring;
}

static struct ring *borrow_ring(void)
{
    if (forbidden)
        return NULL;
    pthread_mutex_lock(&lock);
    struct ring *ring = list_is_empty(&idle_rings) ? NULL : CONTAINER_OF(idle_rings.previous, struct ring, link);
    if (ring)
        list_remove(&ring->link);
    pthread_mutex_unlock(&lock);
    return ring ? ring : make_ring();
}

static void return_ring(struct ring *ring)
{
    pthread_mutex_lock(&lock);
    list_append(list_is_empty(&ring->in_flight) ? &idle_rings : &stuck_rings, &ring->link);
    pthread_mutex_unlock(&lock);
}

static void queue_request(struct ring *ring, struct request *request)
{
    struct io_uring_sqe *entry;
    while (!(entry = io_uring_get_sqe(&ring->uring)))
        if (io_uring_submit(&ring->uring) < 0)
            usleep(1000); /* the kernel is short of memory for now */
    int fd = request->drive->fd;
    unsigned count = (unsigned)request->rest_count;
    if (request->op == TRANSFER_FLUSH)
        io_uring_prep_fsync(entry, fd, IORING_FSYNC_DATASYNC);
    else if (request->op == TRANSFER_BACK)
        io_uring_prep_fallocate(entry, fd, 0, (off_t)request->offset, (off_t)request->length);
    else if (request->op == TRANSFER_READ)
        io_uring_prep_readv(entry, fd, request->rest, count, request->offset);
    else
        io_uring_prep_writev2(entry, fd, request->rest, count, request->offset,
                              request->op == TRANSFER_WRITE_THROUGH ? RWF_DSYNC : 0);
    /*
     * A filesystem may block while it takes a request, where no time-out would reach. A device whose queue is full
     * answers EAGAIN unless the request comes from one of the kernel's workers, which may wait.
     */
    if (!request->drive->is_device || request->refusals > 0)
        entry->flags |= IOSQE_ASYNC;
    io_uring_sqe_set_data(entry, request);
    list_append(&ring->in_flight, &request->link);
}

static size_t depth_of(const struct transfer *transfer)
{
    return host_of(transfer->drive)->is_device ? DEVICE_DEPTH : FILE_DEPTH;
}

/* A drive's transfers form `depth` lanes: each one that ends starts the one `depth` further on. */
static struct transfer *next_in_lane(struct transfer *transfer, const struct transfer *end)
{
    size_t depth = depth_of(transfer);
    return (size_t)(end - transfer) > depth && transfer[depth].drive == transfer->drive ? transfer + depth : NULL;
}

static bool heads_a_lane(const struct transfer *transfers, size_t index)
{
    size_t depth = depth_of(&transfers[index]);
    return index < depth || transfers[index - depth].drive != transfers[index].drive;
}

static void start_lane(struct ring *ring, struct transfer *transfer, const struct transfer *end)
{
    for (; transfer; transfer = next_in_lane(transfer, end)) {
        struct request *request = request_start(transfer, ring->timeout_ms);
        if (request) {
            queue_request(ring, request);
            return;
        }
    }
}

/* Returns whether there were any. */
static bool take_completions(struct ring *ring, const struct transfer *end)
{
    bool any = false;
    for (struct io_uring_cqe *completion; io_uring_peek_cqe(&ring->uring, &completion) == 0; any = true) {
        struct request *request = io_uring_cqe_get_data(completion);
        struct transfer *transfer = request->transfer;
        int result = completion->res;
        io_uring_cqe_seen(&ring->uring, completion);
        list_remove(&request->link);
        if (!request_advance(request, result)) {
            request_back_off(request);
            queue_request(ring, request);
        } else if (transfer) {
            start_lane(ring, next_in_lane(transfer, end), end);
        }
    }
    return any;
}

static void wait_for_all(struct ring *ring, const struct transfer *end, unsigned wake_after, unsigned timeout_ms)
{
    /* Counted in slices, so that a process that was stopped or a machine that slept does not blame its drives. */
    enum { SLICES = 4 };
    uint64_t slice_ns = timeout_ms * NS_PER_MS / SLICES;
    for (unsigned silent = 0; !list_is_empty(&ring->in_flight) && silent < SLICES;) {
        struct __kernel_timespec wait = {(long long)(slice_ns / NS_PER_S), (long long)(slice_ns % NS_PER_S)};
        struct io_uring_cqe *first;
        uint64_t start_ns = monotonic_ns();
        int result = io_uring_submit_and_wait_timeout(&ring->uring, &first, wake_after, &wait, NULL);
        wake_after = 1;
        if (take_completions(ring, end)) {
            silent = 0;
        } else if (result == -ETIME || monotonic_ns() - start_ns >= slice_ns) {
            silent++;
        } else if (result < 0 && result != -EINTR) {
            usleep(1000);
        }
    }
    list_for_each (link, &ring->in_flight)
        request_abandon(CONTAINER_OF(link, struct request, link));
}

/* Where drives answer about as soon as a thread could be put to sleep and woken, it is cheaper to stay awake. */
static void look_for_completions(struct ring *ring, const struct transfer *end, size_t count)
{
    if (ring->skips > 0) {
        ring->skips--;
        return;
    }
    uint64_t until_ns = monotonic_ns() + count * LOOK_NS_PER_READ;
    while (!list_is_empty(&ring->in_flight) && monotonic_ns() < until_ns && io_uring_submit(&ring->uring) >= 0) {
        thread_yield();
        (void)take_completions(ring, end);
    }
    ring->doubt = list_is_empty(&ring->in_flight) ? ring->doubt / 2 : MIN(2 * ring->doubt + 1, MOST_DOUBT);
    ring->skips = ring->doubt / 2;
}

static unsigned count_in_flight(const struct ring *ring)
{
    unsigned count = 0;
    list_for_each (link, &ring->in_flight)
        count++;
    return count;
}

bool uring_transfer(struct transfer *transfers, size_t count, unsigned timeout_ms)
{
    struct ring *ring = borrow_ring();
    if (!ring)
        return false;
    ring->timeout_ms = timeout_ms;
    size_t lanes = 0, own_count = 0;
    bool any_seeks = false, any_timed = false, short_reads = count <= DEVICE_DEPTH;
    for (size_t i = 0; i < count; i++) {
        if (!driver_owns(&host_driver, &transfers[i]))
            continue;
        own_count++;
        transfers[i].result = -ETIMEDOUT; /* stays so for those behind one that hangs */
        short_reads &= transfers[i].op == TRANSFER_READ && transfers[i].count <= SHORT_READ_PAGES;
        any_seeks |= transfers[i].drive->kind == DRIVE_HDD;
        any_timed |= transfers[i].is_timed;
    }
    for (size_t i = 0; i < count; i++) {
        if (driver_owns(&host_driver, &transfers[i]) && heads_a_lane(transfers, i)) {
            start_lane(ring, &transfers[i], transfers + count);
            lanes++;
        }
    }
    if (!any_seeks && short_reads)
        look_for_completions(ring, transfers + count, own_count);
    if (!list_is_empty(&ring->in_flight))
        thread_will_wait();
    /* When all are in flight at once, one wake-up is enough. HDDs can afford one each, which times them one by one. */
    bool wakes_once = lanes == own_count && !any_seeks && !any_timed;
    wait_for_all(ring, transfers + count, wakes_once ? count_in_flight(ring) : 1, timeout_ms);
    return_ring(ring);
    return true;
}

void uring_reap_abandoned(void)
{
    pthread_mutex_lock(&lock);
    list_for_each (link, &stuck_rings) {
        struct ring *ring = CONTAINER_OF(link, struct ring, link);
        take_completions(ring, NULL);
        if (list_is_empty(&ring->in_flight))
            list_append(&idle_rings, link);
    }
    pthread_mutex_unlock(&lock);
}

const char *drive_engine_name(void)
{
    return forbidden ? "pread/pwrite" : "io_uring";
}
