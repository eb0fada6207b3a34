/*
 * Streams the reads and writes of a recorded workload: MSR Cambridge CSV, blkparse text, fio iolog 2 and 3, SPC, or
 * CSV with a header row. The format is recognised by content, gzipped or not, in one pass, so a pipe will do.
 *
 * Only reads and writes are requests; trims, flushes and requests of no bytes are counted as skipped. Outside blkparse,
 * lines keep their order, and a request stamped earlier than the one above takes that one's time. A time with no unit
 * is in seconds, unless the first is 10^10 or more: then it is a date, whose magnitude gives the unit.
 *
 * A last line that is cut short is an error. A cut inside its last number is noticed only if that is a size or offset
 * that is not in whole sectors while all the others are, so never in a time or a latency.
 *
 * The reader owns every string that it returns. One thread at a time; no locks.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    TRACE_MAX_LINE_BYTES = 8192,
    TRACE_MAX_TITLE_LINES = 100,
    TRACE_MAX_REQUEST_BYTES = 1 << 30,
    TRACE_OFFSET_BITS = 52, /* every request ends within 4 PiB */
    TRACE_VOLUME_BITS = 20,
    TRACE_MAX_NAME_BYTES = 32 << 20, /* of all volumes together */
    TRACE_REORDER_EVENTS = 1 << 18,  /* how far from its place in time a blkparse line may be */
    TRACE_UNTIMED_GAP_NS = 1000000,  /* between the requests of a trace that has no times */
};

struct trace_request {
    uint64_t time_ns;    /* since the first request; never decreases */
    uint64_t latency_ns; /* 0 where the trace does not say */
    uint64_t offset;     /* bytes */
    uint32_t length;     /* bytes, at least 1 */
    uint32_t volume;     /* the disk or file, numbered from 0 in order of appearance */
    bool write;
};

/* What has been read so far. */
struct trace_summary {
    const char *format;
    const char *assumption; /* a unit that the file left open and the user should be told of, or NULL */
    bool timed;             /* false: the times are made up, TRACE_UNTIMED_GAP_NS apart */
    uint64_t requests, writes;
    uint64_t skipped; /* trims, flushes and empty requests */
    uint32_t volumes;
};

struct trace_reader;

/* "-" is standard input. NULL only when out of memory: any other failure is kept for trace_error(). */
struct trace_reader *trace_open(const char *path);

/* False at the end and on failure: ask trace_error() which. A trace with no request is a failure. */
bool trace_next(struct trace_reader *reader, struct trace_request *request);

/* "FILE: line N: cause", or NULL while all is well. */
const char *trace_error(const struct trace_reader *reader);

struct trace_summary trace_summary(const struct trace_reader *reader);
const char *trace_volume_name(const struct trace_reader *reader, uint32_t volume);

void trace_close(struct trace_reader *reader);
