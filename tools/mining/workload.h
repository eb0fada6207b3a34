/*
 * A trace as the accesses that miners take. A request longer than an extent becomes several at one instant.
 *
 * Splitting a trace into an earlier and a later part takes its length, which a pipe does not tell. So a workload can be
 * recorded, at 32 bytes a request in a nameless file under $TMPDIR, and then replayed. For the main thread only.
 */
#pragma once

#include "policy/miners/access.h"
#include "tools/trace/reader.h"

#include <stdio.h>

struct workload {
    struct trace_reader *reader;
    FILE *recording;
    bool replaying;
    int recording_error;       /* an errno */
    struct trace_request rest; /* what is left of the current request */
};

/* Functions that return int print any failure, and give the exit status. Close the workload even if this fails. */
int workload_open(struct workload *workload, const char *path, bool record);
void workload_close(struct workload *workload);

/* False at the end and on failure: ask workload_status() which. */
bool workload_next(struct workload *workload, struct access *access);
int workload_status(const struct workload *workload);

/* Starts again, once a recorded workload has been read to its end without failure. */
int workload_rewind(struct workload *workload);
