#include "tools/trace/lines.h"

#include "tools/trace/reader.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { CAUSE_BYTES = 400, MARK_BYTES = 4 };

static const char utf8_mark[] = "\xef\xbb\xbf";

bool fail_file(struct lines *lines, const char *format, ...)
{
    char cause[CAUSE_BYTES];
    va_list values;
    va_start(values, format);
    vsnprintf(cause, sizeof cause, format, values);
    va_end(values);
    for (char *at = cause; *at; at++) /* it may quote the file, which must not steer the terminal */
        if ((unsigned char)*at < ' ' || *at == '\x7f')
            *at = '?';
    if (!lines->error[0])
        snprintf(lines->error, sizeof lines->error, "%s: %s", lines->name, cause);
    return false;
}

bool fail_line(struct lines *lines, const char *format, ...)
{
    char cause[CAUSE_BYTES];
    va_list values;
    va_start(values, format);
    vsnprintf(cause, sizeof cause, format, values);
    va_end(values);
    return fail_file(lines, "line %llu: %s%s", (unsigned long long)lines->number, cause,
                     lines->unended ? " (the file ends inside this line: if it was cut short, delete the line)" : "");
}

/* Returns 0 at the end and after an error. */
static size_t read_bytes(struct lines *lines, char *into, size_t room)
{
    int count = gzread(lines->file, into, (unsigned)room), code = Z_OK, cause = errno;
    if (count > 0)
        return (size_t)count;
    gzerror(lines->file, &code);
    if (code == Z_ERRNO)
        fail_file(lines, "cannot read it: %s", strerror(cause));
    else if (code == Z_MEM_ERROR)
        fail_file(lines, "out of memory");
    else if (code != Z_OK)
        fail_file(lines, "the gzip data is %s after line %llu; copy the file again",
                  code == Z_BUF_ERROR ? "cut short" : "damaged", (unsigned long long)lines->number);
    lines->drained = true;
    return 0;
}

static void read_and_decode(struct lines *lines)
{
    lines->undecoded_bytes +=
        read_bytes(lines, lines->undecoded + lines->undecoded_bytes, sizeof lines->undecoded - lines->undecoded_bytes);
    char *from = lines->undecoded, *to = lines->buffer + lines->end;
    size_t room = sizeof lines->buffer - lines->end;
    bool stuck = iconv(lines->decoder, &from, &lines->undecoded_bytes, &to, &room) == (size_t)-1;
    /* The lines before a bad character are given out first, so that the error can name its line. */
    if (stuck && from == lines->undecoded && (errno == EILSEQ || lines->drained))
        fail_file(lines, "line %llu: a UTF-16 or UTF-32 character is %s", (unsigned long long)lines->number + 1,
                  errno == EILSEQ ? "invalid" : "cut short");
    memmove(lines->undecoded, from, lines->undecoded_bytes);
    lines->end = (size_t)(to - lines->buffer);
    lines->drained = lines->drained && lines->undecoded_bytes == 0;
}

static void refill(struct lines *lines)
{
    lines->end -= lines->next;
    memmove(lines->buffer, lines->buffer + lines->next, lines->end);
    lines->next = 0;
    if (lines->decoding)
        read_and_decode(lines);
    else
        lines->end += read_bytes(lines, lines->buffer + lines->end, sizeof lines->buffer - lines->end);
}

/* By its byte-order mark, or by the zeros beside its first two characters. NULL for UTF-8 and the code pages. */
static const char *wide_encoding(const char *head)
{
    if (!memcmp(head, "\xff\xfe\0\0", MARK_BYTES))
        return "UTF-32LE";
    if (!memcmp(head, "\0\0\xfe\xff", MARK_BYTES))
        return "UTF-32BE";
    if (!memcmp(head, "\xff\xfe", 2) || (head[0] && !head[1] && head[2] && !head[3]))
        return "UTF-16LE";
    if (!memcmp(head, "\xfe\xff", 2) || (!head[0] && head[1] && !head[2] && head[3]))
        return "UTF-16BE";
    return NULL;
}

static bool check_container(struct lines *lines)
{
    static const struct {
        char magic[MARK_BYTES + 1];
        const char *advice;
    } containers[] = {
        {"PK\3\4", "a zip archive or a workbook; unpack it, or save the sheet as CSV"},
        {"\xd0\xcf\x11\xe0", "a workbook; save the sheet as CSV"},
        {"\x28\xb5\x2f\xfd", "compressed with zstd; pipe it in through zstdcat"},
        {"\3757zX", "compressed with xz; pipe it in through xzcat"},
        {"BZh9", "compressed with bzip2; pipe it in through bzcat"},
        {"\x07\x74\x61\x65", "blktrace's binary output; pipe it in through blkparse"},
    };
    for (size_t i = 0; i < sizeof containers / sizeof *containers; i++)
        if (!memcmp(lines->buffer, containers[i].magic, MARK_BYTES))
            return fail_file(lines, "it is %s", containers[i].advice);
    return true;
}

static bool choose_encoding(struct lines *lines)
{
    lines->end = read_bytes(lines, lines->buffer, MARK_BYTES);
    if (lines->end < MARK_BYTES)
        return !lines->error[0];
    const char *encoding = wide_encoding(lines->buffer);
    if (!encoding)
        return check_container(lines);
    lines->decoder = iconv_open("UTF-8", encoding);
    lines->decoding = (intptr_t)lines->decoder != -1;
    if (!lines->decoding)
        return fail_file(lines, "cannot decode %s: %s; save it as UTF-8", encoding, strerror(errno));
    memcpy(lines->undecoded, lines->buffer, MARK_BYTES);
    lines->undecoded_bytes = MARK_BYTES;
    lines->end = 0;
    return true;
}

bool lines_open(struct lines *lines, const char *path)
{
    bool piped = !strcmp(path, "-");
    snprintf(lines->name, sizeof lines->name, "%s", piped ? "standard input" : path);
    int descriptor = piped ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return fail_file(lines, "cannot open it: %s", strerror(errno));
    lines->file = gzdopen(descriptor, "rb"); /* passes on what is not gzip as it is */
    if (!lines->file) {
        close(descriptor);
        return fail_file(lines, "out of memory");
    }
    return choose_encoding(lines);
}

void lines_close(struct lines *lines)
{
    if (lines->file)
        gzclose(lines->file);
    if (lines->decoding)
        iconv_close(lines->decoder);
}

/* The length of the buffer's first line; all that is searched, if no line ends there. */
static size_t first_line_length(const char *start, size_t available)
{
    const char *feed = memchr(start, '\n', available);
    size_t length = feed ? (size_t)(feed - start) : available;
    const char *carriage_return = memchr(start, '\r', length);
    return carriage_return ? (size_t)(carriage_return - start) : length;
}

/* Lines end in LF, CRLF or CR. */
static bool take_line(struct lines *lines, struct text *line)
{
    for (; !lines->error[0]; refill(lines)) {
        if (lines->after_return && lines->next < lines->end) {
            lines->next += lines->buffer[lines->next] == '\n';
            lines->after_return = false;
        }
        const char *start = lines->buffer + lines->next;
        size_t available = lines->end - lines->next;
        size_t length =
            first_line_length(start, available > TRACE_MAX_LINE_BYTES ? TRACE_MAX_LINE_BYTES + 1 : available);
        if (length == available && length <= TRACE_MAX_LINE_BYTES && !lines->drained)
            continue;
        if (available == 0)
            return false;
        lines->number++;
        if (memchr(start, '\0', length))
            return fail_line(lines, "it holds binary data, and a trace is text");
        if (length > TRACE_MAX_LINE_BYTES)
            return fail_line(lines, "it is longer than the limit of %d bytes", TRACE_MAX_LINE_BYTES);
        lines->unended = length == available;
        lines->after_return = !lines->unended && start[length] == '\r';
        lines->next += length + !lines->unended;
        *line = (struct text){start, length};
        return true;
    }
    return false;
}

bool lines_next(struct lines *lines, struct text *line)
{
    const size_t mark_bytes = sizeof utf8_mark - 1;
    while (take_line(lines, line)) {
        /* Files that were joined have marks in the middle, and DOS ends a file with Ctrl-Z. */
        while (line->length >= mark_bytes && !memcmp(line->start, utf8_mark, mark_bytes))
            *line = (struct text){line->start + mark_bytes, line->length - mark_bytes};
        if (line->length > 0 && line->start[0] != '\x1a')
            return true;
    }
    return false;
}
