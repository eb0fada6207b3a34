/* The life of a request, which is the same in both engines. */
#include "raid/drive/host.h"

#include <unistd.h>

enum { MAX_REFUSALS = 100 };

static unsigned page_count(const struct transfer *transfer)
{
    return transfer->pages ? transfer->count : 0;
}

struct request *request_start(struct transfer *transfer)
{
    struct request *request = malloc(sizeof *request + page_count(transfer) * (sizeof(struct iovec) + sizeof(void *)));
    if (!request) {
        transfer->result = -ENOMEM;
        return NULL;
    }
    *request = (struct request){.drive = host_of(transfer->drive),
                                .transfer = transfer,
                                .op = transfer->op,
                                .offset = transfer->block * BLOCK_BYTES,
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

bool request_advance(struct request *request, long result)
{
    if (!request->transfer) {
        pages_release(request->held, request->held_count);
        request->drive->abandoned--;
        host_drive_release(request->drive);
        free(request);
        return true;
    }
    if (request->op == TRANSFER_BACK && result == -EINTR)
        return false;
    /* A failed flush is never tried again: the kernel may have dropped the data, and would then report success. */
    if (request->op != TRANSFER_FLUSH && request->op != TRANSFER_BACK) {
        if (result > 0)
            skip_bytes(request, (size_t)result);
        /* io_uring passes on the EAGAIN of a device whose queue is full for the moment. */
        if (result == -EAGAIN && ++request->refusals <= MAX_REFUSALS) {
            usleep(request->refusals * 100);
            return false;
        }
        if (result == -EINTR || (result > 0 && request->rest_count > 0))
            return false;
        if (result == 0)
            result = -EIO; /* the drive has become shorter */
    }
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
    request->drive->references++;
    request->drive->abandoned++;
}

void drives_transfer(struct transfer *transfers, size_t count, unsigned timeout_ms)
{
    if (count == 0 || uring_transfer(transfers, count, timeout_ms))
        return;
    thread_will_wait();
    threads_transfer(transfers, count, timeout_ms);
}

bool drive_is_drained(struct drive *drive)
{
    uring_reap_abandoned();
    return host_of(drive)->abandoned == 0;
}
