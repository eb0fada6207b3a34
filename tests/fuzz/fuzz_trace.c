/* Any bytes are either read as requests that keep the reader's promises, or refused with a message. */
#include "tools/trace/reader.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

static void require(bool condition)
{
    if (!condition)
        abort();
}

static void read_all(struct trace_reader *reader)
{
    struct trace_request request;
    uint64_t count = 0, latest_ns = 0;
    for (; trace_next(reader, &request); count++) {
        require(request.length >= 1 && request.length <= TRACE_MAX_REQUEST_BYTES);
        require(request.offset <= (1ULL << TRACE_OFFSET_BITS) - request.length);
        require(request.time_ns >= latest_ns && (count > 0 || request.time_ns == 0));
        require(request.volume < trace_summary(reader).volumes && trace_volume_name(reader, request.volume));
        latest_ns = request.time_ns;
    }
    require(count == trace_summary(reader).requests && (count > 0 || trace_error(reader)));
    require(!trace_next(reader, &request));
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    char path[32];
    int file = memfd_create("trace", 0);
    require(file >= 0 && write(file, bytes, size) == (ssize_t)size);
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    struct trace_reader *reader = trace_open(path);
    require(reader);
    read_all(reader);
    trace_close(reader);
    close(file);
    return 0;
}
