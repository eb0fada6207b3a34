#include "tools/mining/workload.h"

#include "tools/cli/command.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

static const char *temporary_directory(void)
{
    const char *directory = getenv("TMPDIR");
    return directory && *directory ? directory : "/var/tmp"; /* since /tmp is often in memory */
}

/* Returns 0 or an errno. */
static int start_recording(struct workload *workload)
{
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/adaptfs-XXXXXX", temporary_directory()) >= (int)sizeof path)
        return ENAMETOOLONG;
    int descriptor = mkstemp(path);
    if (descriptor < 0)
        return errno;
    if (unlink(path) == 0)
        workload->recording = fdopen(descriptor, "w+");
    if (workload->recording)
        return 0;
    int error = errno;
    close(descriptor);
    return error;
}

int workload_open(struct workload *workload, const char *path, bool record)
{
    *workload = (struct workload){.reader = trace_open(path)};
    if (!workload->reader)
        return cli_fail("out of memory");
    if (record)
        workload->recording_error = start_recording(workload);
    return workload_status(workload);
}

void workload_close(struct workload *workload)
{
    if (workload->reader)
        trace_close(workload->reader);
    if (workload->recording)
        fclose(workload->recording);
}

static bool next_request(struct workload *workload)
{
    struct trace_request *request = &workload->rest;
    bool got = workload->replaying ? fread_unlocked(request, sizeof *request, 1, workload->recording) == 1
                                   : trace_next(workload->reader, request) &&
                                         (!workload->recording ||
                                          fwrite_unlocked(request, sizeof *request, 1, workload->recording) == 1);
    if (got)
        return true;
    if (workload->recording && ferror(workload->recording))
        workload->recording_error = errno ? errno : EIO;
    request->length = 0;
    return false;
}

bool workload_next(struct workload *workload, struct access *access)
{
    struct trace_request *rest = &workload->rest;
    if (!rest->length && !next_request(workload))
        return false;
    uint64_t first = rest->offset / MINED_CHUNK_BYTES;
    uint64_t most_bytes = (first + MAX_EXTENT_CHUNKS) * MINED_CHUNK_BYTES - rest->offset;
    uint32_t taken = rest->length < most_bytes ? rest->length : (uint32_t)most_bytes;
    uint64_t last = (rest->offset + taken - 1) / MINED_CHUNK_BYTES;
    *access = (struct access){{rest->volume, first, last - first + 1, rest->write}, rest->time_ns, rest->latency_ns};
    rest->offset += taken;
    rest->length -= taken;
    return true;
}

int workload_status(const struct workload *workload)
{
    if (trace_error(workload->reader))
        return cli_fail("%s", trace_error(workload->reader));
    if (workload->recording_error)
        return cli_fail("cannot keep a temporary copy of the trace in %s: %s. Set TMPDIR to another directory.",
                        temporary_directory(), strerror(workload->recording_error));
    return EXIT_SUCCESS;
}

int workload_rewind(struct workload *workload)
{
    if (!workload->recording_error && fseek(workload->recording, 0, SEEK_SET) != 0)
        workload->recording_error = errno;
    workload->replaying = true;
    workload->rest.length = 0;
    return workload_status(workload);
}
