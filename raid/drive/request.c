/* The life of a request, which is the same in both engines. */
#include "raid/drive/host.h"

#include <unistd.h>

enum { PAUSE_PER_REFUSAL_US = 100, LONGEST_PAUSE_US = 10000 };

static unsigned page_count(const struct transfer *transfer)
{
    return transfer->pages ? transfer->count : 0;
}

struct request *request_start(struct transfer *transfer, unsigned timeout_ms)
{
    struct request *request = malloc(sizeof *request + page_count(transfer) * (sizeof(struct iovec) + sizeof(void *)));
    if (!request) {
        transfer->result = -ENOMEM;
        return NULL;
    }
    *request = (struct request){.drive = host_of(transfer->drive),
                                .transfer = transfer,
                                .op = transfer->op,
                                .offset = (transfer->drive->start_block + transfer->block) * BLOCK_BYTES,
                                .give_up_ns = monotonic_ns() + timeout_ms * NS_PER_MS,
                                .length = (uint64_t)transfer->count * BLOCK_BYTES,
                                .held = (struct page **)(request->vectors + page_count(transfer)),
                                .rest = request->vectors};
    for (unsigned i = 0; i < page_count(transfer); i++) {
        if (i > 0 && transfer->pages[i] == transfer->pages[i - 1] + 1)
            request->vectors[request->rest_count - 1].iov_len += BLOCK_BYTES;
        else
            request->vectors[request->rest_count++] = (struct iovec){transfer->pages[i], BLOCK_BYTES};
    }
    return request;
}

static void skip_bytes(struct request *request, size_t bytes)
{
    request->offset += bytes;
    for (; request->rest_count > 0 && bytes >= request->rest->iov_len; request->rest++, request->rest_count--)
        bytes -= request->rest->iov_len;
    if (request->rest_count > 0)
        *request->rest = (struct iovec){(char *)request->rest->iov_base + bytes, request->rest->iov_len - bytes};
}

void request_back_off(const struct request *request)
{
    if (request->refusals > 1)
        usleep(MIN(request->refusals * PAUSE_PER_REFUSAL_US, LONGEST_PAUSE_US));
}

/* Whether what is left of the request is to be submitted again. */
static bool goes_on(struct request *request, long result)
{
    /* The kernel may have dropped the data that a failed flush was to cover, and would then report success. */
    if (request->op == TRANSFER_FLUSH)
        return false;
    if (result == -EAGAIN || result == -EINTR) {
        request->refusals++;
        return monotonic_ns() < request->give_up_ns;
    }
    if (result <= 0)
        return false;
    /* Direct I/O cannot go on from the middle of a block, so a block that was cut is done again if that gains ground.
     */
    size_t bytes = (size_t)result, beyond = (request->offset + bytes) % BLOCK_BYTES;
    skip_bytes(request, bytes > beyond ? bytes - beyond : bytes);
    request->refusals = 0;
    return request->rest_count > 0;
}

bool request_advance(struct request *request, long result)
{
    if (!request->transfer) {
        pages_release(request->held, request->held_count);
        request->drive->abandoned--;
        host_drive_release(request->drive);
        free(request);
        return true;
    }
    if (goes_on(request, result))
        return false;
    if (result == 0 && request->rest_count > 0)
        result = -EIO; /* the drive has become shorter */
    if (result < 0 && request->op != TRANSFER_BACK)
        request->drive->public.stumbled = true;
    request->transfer->result = result < 0 ? (int)result : 0;
    request->transfer->ended_ns = monotonic_ns();
    free(request);
    return true;
}

void request_abandon(struct request *request)
{
    struct transfer *transfer = request->transfer;
    for (; request->held_count < page_count(transfer); request->held_count++)
        request->held[request->held_count] = page_hold(transfer->pages[request->held_count]);
    transfer->result = -ETIMEDOUT;
    request->transfer = NULL;
    request->drive->public.stumbled = true;
    request->drive->references++;
    request->drive->abandoned++;
}

void host_finish(void *flight, struct transfer *transfers, size_t count, unsigned timeout_ms)
{
    (void)flight;
    if (uring_transfer(transfers, count, timeout_ms))
        return;
    thread_will_wait();
    threads_transfer(transfers, count, timeout_ms);
}

bool host_is_drained(struct drive *drive)
{
    uring_reap_abandoned();
    return host_of(drive)->abandoned == 0;
}
