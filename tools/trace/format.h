/*
 * What the reader asks of a trace format, and the checks that the formats share.
 *
 * The reader owns the `struct parser`, and gives each format zeroed state of its own. One thread; no locks.
 */
#pragma once

#include "tools/trace/fields.h"
#include "tools/trace/reader.h"
#include "tools/trace/volumes.h"

struct parser {
    struct lines lines;
    struct volumes volumes;
    struct trace_summary summary;
    bool unaligned; /* some request so far was not in whole sectors */
    void *state;
};

/* Times are on the trace's own clock. A failure is recorded in `parser->lines`. */
struct trace_format {
    size_t state_bytes;
    /* True if the line opens a trace in this format; names the format in the summary. The line is parsed next. */
    bool (*recognise)(struct parser *parser, struct text line);
    /* True if a request came of the line. */
    bool (*parse)(struct parser *parser, struct text line, struct trace_request *request);
    /* After the last line, gives up the requests that were held back, one a call. May be NULL. */
    bool (*drain)(struct parser *parser, struct trace_request *request);
    /* Frees what parsing has allocated. May be NULL. */
    void (*release)(struct parser *parser);
};

extern const struct trace_format blkparse_format, fio_format, table_format;

enum operation { OPERATION_READ, OPERATION_WRITE, OPERATION_OTHER, OPERATION_UNKNOWN };

/* "Read", "w", "trim" and the like. */
enum operation operation_of_word(struct text word);

/* The block layer's letters, such as "WS" and "RA". */
enum operation operation_of_flags(struct text flags);

/* Read a field that the message calls `name`, and scale it by its unit. */
bool parse_bytes(struct parser *parser, const char *name, struct text text, char separator, uint64_t unit_bytes,
                 uint64_t *bytes);
bool parse_time(struct parser *parser, const char *name, struct text text, char separator, uint64_t unit_ns,
                uint64_t *time_ns);

/* False for an empty request, which is counted as skipped, and for one past the limits. */
bool set_extent(struct parser *parser, uint64_t offset, uint64_t length, struct trace_request *request);

/* Call before set_extent() with a size or offset that ends its line. False if the end of the file took digits off. */
bool check_last_number(struct parser *parser, uint64_t bytes);

bool set_volume(struct parser *parser, struct text name, struct trace_request *request);
