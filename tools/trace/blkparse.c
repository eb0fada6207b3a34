/*
 * blkparse's default output: "MAJOR,MINOR CPU SEQUENCE TIME PID ACTION FLAGS SECTOR + COUNT [COMMAND]".
 *
 * Events pass through a sorter, then through a queue, where a request waits for the
 * completion that gives its latency. The requests are the issue events (D). A trace with none when the sorter first
 * fills, such as a device-mapper volume's, uses its queue events (Q), and failing those its completions (C).
 */
#include "tools/trace/format.h"
#include "tools/trace/sorter.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

enum { DEVICE, CPU, SEQUENCE, TIME, PID, ACTION, FLAGS, SECTOR, PLUS, COUNT };
enum { IN_FLIGHT = 1024, MINOR_BITS = 20, MAJOR_BITS = 12 };

/* In order of preference as the source of requests. */
enum action { ISSUED, QUEUED, COMPLETED, REQUEUED, ACTIONS };

struct flight {
    struct event event;
    uint64_t latency_ns;
    bool ended, requeued;
};

struct blkparse {
    bool seen[ACTIONS], advancing;
    enum action source; /* chosen when advancing starts */
    uint64_t advanced_ns;
    struct sorter sorter;
    uint32_t latest_device, latest_volume;
    uint64_t flights_in, flights_out;
    struct flight flights[IN_FLIGHT];
};

static void end_flight(struct blkparse *trace, const struct event *end)
{
    for (uint64_t i = trace->flights_in; i-- > trace->flights_out;) {
        struct flight *flight = &trace->flights[i % IN_FLIGHT];
        if (flight->event.offset == end->offset && flight->event.device == end->device && !flight->ended &&
            flight->event.write == end->write) {
            flight->ended = true;
            flight->requeued = end->action == REQUEUED;
            flight->latency_ns = end->time_ns - flight->event.time_ns;
            return;
        }
    }
}

static bool land_oldest(struct parser *parser, struct trace_request *request)
{
    struct blkparse *trace = parser->state;
    const struct flight *flight = &trace->flights[trace->flights_out++ % IN_FLIGHT];
    const struct event *event = &flight->event;
    if (flight->requeued) /* it is issued again */
        return false;
    *request = (struct trace_request){event->time_ns, flight->latency_ns,   event->offset,
                                      event->length,  trace->latest_volume, event->write};
    if (parser->volumes.count > 0 && event->device == trace->latest_device)
        return true;
    char name[24];
    int length = snprintf(name, sizeof name, "%u,%u", event->device >> MINOR_BITS, event->device % (1 << MINOR_BITS));
    bool named = set_volume(parser, (struct text){name, (size_t)length}, request);
    trace->latest_device = event->device;
    trace->latest_volume = request->volume;
    return named;
}

/* Moves the earliest event on to the queue. True if that pushed a request out. */
static bool advance_event(struct parser *parser, struct trace_request *request)
{
    struct blkparse *trace = parser->state;
    if (!trace->advancing)
        trace->source = trace->seen[ISSUED] ? ISSUED : trace->seen[QUEUED] ? QUEUED : COMPLETED;
    trace->advancing = true;
    struct event event = sorter_take(&trace->sorter);
    trace->advanced_ns = event.time_ns;
    if (event.action == trace->source)
        trace->flights[trace->flights_in++ % IN_FLIGHT] = (struct flight){.event = event};
    else if (event.action == COMPLETED || (event.action == REQUEUED && trace->source == ISSUED))
        end_flight(trace, &event);
    return trace->flights_in - trace->flights_out == IN_FLIGHT && land_oldest(parser, request);
}

static bool read_device(struct text text, uint32_t *device)
{
    const char *comma = memchr(text.start, ',', text.length);
    uint64_t major, minor;
    if (!comma || read_whole((struct text){text.start, (size_t)(comma - text.start)}, ' ', &major) ||
        read_whole((struct text){comma + 1, (size_t)(text.start + text.length - comma - 1)}, ' ', &minor))
        return false;
    *device = (uint32_t)(major << MINOR_BITS | minor);
    return major < 1 << MAJOR_BITS && minor < 1 << MINOR_BITS;
}

static bool is_event(const struct fields *fields, uint32_t *device)
{
    return fields->count > FLAGS && read_device(fields->at[DEVICE], device) && starts_with_digit(fields->at[CPU]) &&
           starts_with_digit(fields->at[TIME]) && !starts_with_digit(fields->at[ACTION]);
}

static bool recognise(struct parser *parser, struct text line)
{
    struct fields fields;
    uint32_t device;
    split_fields(line, ' ', &fields);
    parser->summary.format = "blkparse";
    parser->summary.timed = true;
    return is_event(&fields, &device);
}

/* ACTIONS for one that says nothing of use. */
static enum action action_of(struct text word)
{
    static const char letters[] = "DQCR";
    const char *letter = word.length == 1 ? strchr(letters, toupper((unsigned char)*word.start)) : NULL;
    return letter ? (enum action)(letter - letters) : ACTIONS;
}

/* False for an event that moves no data. */
static bool read_event(struct parser *parser, const struct fields *fields, struct event *event)
{
    const struct text *at = fields->at, *last = &at[fields->count - 1];
    enum operation operation = operation_of_flags(at[FLAGS]);
    if (operation == OPERATION_UNKNOWN)
        return fail_line(&parser->lines, "'%.*s' is not a request's flags, such as R or WS", QUOTED(at[FLAGS]));
    bool has_extent = fields->count > PLUS && text_is(at[PLUS], "+");
    if (operation != OPERATION_OTHER && (has_extent ? fields->count == COUNT : !memchr(last->start, ']', last->length)))
        return fail_line(&parser->lines, "expected SECTOR + COUNT after the flags");
    if (operation == OPERATION_OTHER || !has_extent) {
        parser->summary.skipped += event->action == ISSUED;
        return false;
    }
    struct trace_request extent;
    uint64_t offset, length, sequence;
    if (!parse_time(parser, "time", at[TIME], ';', NS_PER_S, &event->time_ns) ||
        !parse_bytes(parser, "sequence number", at[SEQUENCE], ' ', 1, &sequence) ||
        !parse_bytes(parser, "sector", at[SECTOR], ' ', SECTOR_BYTES, &offset) ||
        !parse_bytes(parser, "sector count", at[COUNT], ' ', SECTOR_BYTES, &length) ||
        (length == 0 && event->action != ISSUED) || !set_extent(parser, offset, length, &extent))
        return false;
    event->offset = extent.offset;
    event->length = extent.length;
    event->sequence = (uint32_t)sequence;
    event->write = operation == OPERATION_WRITE;
    return true;
}

static bool parse(struct parser *parser, struct text line, struct trace_request *request)
{
    struct blkparse *trace = parser->state;
    struct fields fields;
    struct event event = {0};
    split_fields(line, ' ', &fields);
    if (!starts_with_digit(fields.at[DEVICE])) /* the summary */
        return false;
    if (!is_event(&fields, &event.device))
        return fail_line(&parser->lines, "expected MAJOR,MINOR CPU SEQUENCE TIME PID ACTION FLAGS, as blkparse prints");
    event.action = action_of(fields.at[ACTION]);
    if (event.action != ACTIONS && parser->lines.unended && !memchr(line.start, ']', line.length))
        return fail_line(&parser->lines, "the event does not end with its [command]");
    if (event.action == ACTIONS || (event.action == QUEUED && trace->seen[ISSUED] && trace->source == ISSUED) ||
        !read_event(parser, &fields, &event))
        return false;
    if (event.time_ns < trace->advanced_ns)
        return fail_line(&parser->lines, "it is more than %d events out of time order; pipe it in through 'sort -gk4'",
                         TRACE_REORDER_EVENTS);
    if (!sorter_add(&trace->sorter, event))
        return fail_file(&parser->lines, "out of memory");
    trace->seen[event.action] = true;
    return sorter_count(&trace->sorter) == TRACE_REORDER_EVENTS && advance_event(parser, request);
}

static bool drain(struct parser *parser, struct trace_request *request)
{
    const struct blkparse *trace = parser->state;
    while (!parser->lines.error[0] && (sorter_count(&trace->sorter) > 0 || trace->flights_out < trace->flights_in))
        if (sorter_count(&trace->sorter) > 0 ? advance_event(parser, request) : land_oldest(parser, request))
            return true;
    return false;
}

static void release(struct parser *parser)
{
    struct blkparse *trace = parser->state;
    sorter_free(&trace->sorter);
}

const struct trace_format blkparse_format = {sizeof(struct blkparse), recognise, parse, drain, release};
