/*
 * Turns a file or a pipe into lines of text, whatever its compression, encoding and line ends, and keeps the first
 * error that anyone finds in them.
 *
 * A line points into the buffer of its `struct lines`, and lasts until the next. One thread at a time; no locks.
 */
#pragma once

#include <iconv.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <zlib.h>

enum { LINES_BUFFER_BYTES = 128 << 10 };

/* Not terminated. */
struct text {
    const char *start;
    size_t length;
};

struct lines {
    uint64_t number;  /* of the latest line, from 1 */
    bool unended;     /* the file stops inside that line */
    char error[1024]; /* empty while all is well */

    char name[512];
    gzFile file;
    bool drained, decoding, after_return;
    iconv_t decoder;
    size_t next, end, undecoded_bytes;
    char buffer[LINES_BUFFER_BYTES], undecoded[LINES_BUFFER_BYTES / 4];
};

/* `lines` must be zeroed, and closed even if this fails. */
bool lines_open(struct lines *lines, const char *path);
void lines_close(struct lines *lines);

/* The next line that is not empty. False at the end and after an error. */
bool lines_next(struct lines *lines, struct text *line);

/* Blame the latest line, or the file as a whole. Both return false. */
bool fail_line(struct lines *lines, const char *format, ...) __attribute__((format(printf, 2, 3)));
bool fail_file(struct lines *lines, const char *format, ...) __attribute__((format(printf, 2, 3)));
