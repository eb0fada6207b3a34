/* fio's iolog: "[TIME] FILE ACTION [OFFSET LENGTH]". Version 3 has the time, in microseconds; version 2 may wait. */
#include "tools/trace/format.h"

struct fio_log {
    int version;
    uint64_t waited_ns;
};

static bool is_banner(const struct fields *fields)
{
    return fields->count == 4 && text_is(fields->at[0], "fio") && text_is(fields->at[1], "version") &&
           text_is(fields->at[3], "iolog");
}

static bool recognise(struct parser *parser, struct text line)
{
    struct fields fields;
    (void)parser;
    split_fields(line, ' ', &fields);
    return is_banner(&fields);
}

/* Logs that were appended to one another have a banner each. */
static void read_banner(struct parser *parser, struct text version)
{
    struct fio_log *log = parser->state;
    log->version = text_is(version, "3") ? 3 : 2;
    parser->summary.format = log->version == 3 ? "fio iolog 3" : "fio iolog 2";
    parser->summary.timed = log->version == 3;
    if (log->version == 2 && !text_is(version, "2"))
        fail_line(&parser->lines, "fio iolog version %.*s is not supported, only 2 and 3", QUOTED(version));
}

static bool is_file_action(struct text word)
{
    return text_is(word, "add") || text_is(word, "open") || text_is(word, "close");
}

static void read_wait(struct parser *parser, struct text microseconds)
{
    struct fio_log *log = parser->state;
    uint64_t wait_ns;
    if (parse_time(parser, "wait", microseconds, ' ', NS_PER_US, &wait_ns) &&
        __builtin_add_overflow(log->waited_ns, wait_ns, &log->waited_ns))
        fail_line(&parser->lines, "the waits add up to too long a time");
}

/* Read from the right, since the file's name may hold spaces. */
static bool read_action(struct parser *parser, const struct fields *fields, struct trace_request *request)
{
    const struct fio_log *log = parser->state;
    const struct text *file = &fields->at[log->version == 3], *action = &fields->at[fields->count - 3];
    enum operation operation = operation_of_word(*action);
    if (text_is(*action, "wait")) {
        read_wait(parser, action[1]);
        return false;
    }
    if (operation == OPERATION_UNKNOWN)
        return fail_line(&parser->lines, "'%.*s' is not an action of fio's", QUOTED(*action));
    if (operation == OPERATION_OTHER) {
        parser->summary.skipped++;
        return false;
    }
    uint64_t offset, length;
    struct text name = {file->start, (size_t)(action[-1].start - file->start) + action[-1].length};
    request->write = operation == OPERATION_WRITE;
    request->time_ns = log->waited_ns;
    return (log->version == 2 || parse_time(parser, "time", fields->at[0], ' ', NS_PER_US, &request->time_ns)) &&
           parse_bytes(parser, "offset", action[1], ' ', 1, &offset) &&
           parse_bytes(parser, "length", action[2], ' ', 1, &length) && check_last_number(parser, length) &&
           set_extent(parser, offset, length, request) && set_volume(parser, name, request);
}

static bool parse(struct parser *parser, struct text line, struct trace_request *request)
{
    const struct fio_log *log = parser->state;
    struct fields fields;
    split_fields(line, ' ', &fields);
    if (fields.count == 0 || is_comment(&fields) || is_file_action(fields.at[fields.count - 1]))
        return false;
    if (is_banner(&fields)) {
        read_banner(parser, fields.at[2]);
        return false;
    }
    if (fields.count < (log->version == 3 ? 5 : 4))
        return fail_line(&parser->lines, "expected %sFILE ACTION OFFSET LENGTH", log->version == 3 ? "TIME " : "");
    return read_action(parser, &fields, request);
}

const struct trace_format fio_format = {sizeof(struct fio_log), recognise, parse, NULL, NULL};
