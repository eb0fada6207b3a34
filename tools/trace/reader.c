#include "tools/trace/reader.h"

#include "tools/trace/format.h"

#include <stdlib.h>

enum { DATA_ROW_NUMBERS = 3, LONG_NUMBER = 100000000 };

struct trace_reader {
    struct parser parser;
    const struct trace_format *format;
    struct text first_line; /* recognised and not yet parsed */
    uint64_t origin_ns, latest_ns;
};

static const char known_formats[] = "MSR Cambridge CSV, blkparse text, fio iolog 2 or 3, SPC, or CSV with a header "
                                    "row such as time,op,offset,size";

static bool is_long_number(struct text text)
{
    uint64_t number;
    return !read_whole(text, ',', &number) && number >= LONG_NUMBER;
}

/* Tells a request in some other form, or a damaged one, from a title, which may be skipped. */
static bool looks_like_data(struct text line)
{
    struct fields fields;
    for (const char *separator = ",;\t"; *separator; separator++) {
        int numbers = 0;
        split_fields(line, *separator, &fields);
        for (int i = 0; i < fields.count; i++)
            numbers += starts_with_digit(fields.at[i]);
        if ((numbers >= DATA_ROW_NUMBERS && !is_comment(&fields)) || (fields.count > 1 && is_long_number(fields.at[0])))
            return true;
    }
    return false;
}

static bool recognise_line(struct trace_reader *reader, struct text line)
{
    static const struct trace_format *const formats[] = {&fio_format, &blkparse_format, &table_format, NULL};
    struct parser *parser = &reader->parser;
    for (const struct trace_format *const *format = formats; *format; format++) {
        free(parser->state);
        parser->state = calloc(1, (*format)->state_bytes);
        if (!parser->state)
            return fail_file(&parser->lines, "out of memory");
        if ((*format)->recognise(parser, line)) {
            reader->format = *format;
            reader->first_line = line;
            return true;
        }
    }
    return false;
}

static void recognise_format(struct trace_reader *reader)
{
    struct lines *lines = &reader->parser.lines;
    struct text line;
    int titles = 0;
    for (; titles <= TRACE_MAX_TITLE_LINES && lines_next(lines, &line); titles++) {
        if (recognise_line(reader, line))
            return;
        if (looks_like_data(line))
            fail_line(lines, "'%.*s' is not a request in a known format: %s", QUOTED(line), known_formats);
    }
    if (titles == 0)
        fail_file(lines, "it is empty");
    else
        fail_file(lines, "it is not a trace in a known format: %s", known_formats);
}

struct trace_reader *trace_open(const char *path)
{
    struct trace_reader *reader = calloc(1, sizeof *reader);
    if (reader && lines_open(&reader->parser.lines, path))
        recognise_format(reader);
    return reader;
}

static bool parse_request(struct trace_reader *reader, struct trace_request *request)
{
    struct parser *parser = &reader->parser;
    struct text line = reader->first_line;
    reader->first_line.length = 0;
    for (; line.length > 0 || lines_next(&parser->lines, &line); line.length = 0) {
        *request = (struct trace_request){0};
        if (reader->format->parse(parser, line, request))
            return true;
    }
    return reader->format->drain && reader->format->drain(parser, request);
}

/* A request that is stamped before the one above it keeps its place, and takes that one's time. */
static void set_time(struct trace_reader *reader, struct trace_request *request)
{
    const struct trace_summary *summary = &reader->parser.summary;
    uint64_t time_ns = request->time_ns + (summary->timed ? 0 : summary->requests * TRACE_UNTIMED_GAP_NS);
    if (summary->requests == 0)
        reader->origin_ns = time_ns;
    if (time_ns > reader->latest_ns)
        reader->latest_ns = time_ns;
    request->time_ns = reader->latest_ns - reader->origin_ns;
}

bool trace_next(struct trace_reader *reader, struct trace_request *request)
{
    struct trace_summary *summary = &reader->parser.summary;
    if (trace_error(reader))
        return false;
    if (!parse_request(reader, request))
        return summary->requests == 0 && fail_file(&reader->parser.lines, "it holds no reads or writes");
    set_time(reader, request);
    summary->requests++;
    summary->writes += request->write;
    summary->volumes = reader->parser.volumes.count;
    return true;
}

const char *trace_error(const struct trace_reader *reader)
{
    return reader->parser.lines.error[0] ? reader->parser.lines.error : NULL;
}

struct trace_summary trace_summary(const struct trace_reader *reader)
{
    return reader->parser.summary;
}

const char *trace_volume_name(const struct trace_reader *reader, uint32_t volume)
{
    return volumes_name(&reader->parser.volumes, volume);
}

void trace_close(struct trace_reader *reader)
{
    if (!reader)
        return;
    if (reader->format && reader->format->release)
        reader->format->release(&reader->parser);
    lines_close(&reader->parser.lines);
    volumes_free(&reader->parser.volumes);
    free(reader->parser.state);
    free(reader);
}
