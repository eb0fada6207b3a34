/* Traces with a request a row: MSR Cambridge and SPC, known by the shape of a row, and CSV with a header row. */
#include "tools/trace/columns.h"
#include "tools/trace/format.h"

#include <ctype.h>
#include <string.h>

enum { MSR_FIELDS = 7, SPC_FIELDS = 5, HEADER_ROLES = 3 };

struct table {
    struct columns columns;
    char separator;
    int needed_fields;
    bool at_header;
};

static bool is_row_of(const struct fields *row, const struct columns *columns, int field_count)
{
    return row->count >= field_count && starts_with_digit(row->at[0]) &&
           operation_of_word(row->at[columns->position[ROLE_OPERATION]]) != OPERATION_UNKNOWN;
}

static bool recognise_columns(struct parser *parser, const struct fields *row)
{
    struct table *table = parser->state;
    bool spc = is_row_of(row, &spc_columns, SPC_FIELDS) && starts_with_digit(row->at[1]) &&
               (row->count < MSR_FIELDS || (row->at[3].length == 1 && row->at[0].length < 4));
    if (spc || is_row_of(row, &msr_columns, MSR_FIELDS)) {
        table->columns = spc ? spc_columns : msr_columns;
        parser->summary.format = spc ? "SPC" : "MSR Cambridge";
        return true;
    }
    if (columns_from_header(row, &table->columns) < HEADER_ROLES)
        return false;
    /* A title may well speak of a disk, a time and a size; a header's every word is a name. */
    if (row->separator == ' ' && missing_column(&table->columns))
        return false;
    parser->summary.format = "CSV";
    table->at_header = true;
    return true;
}

static bool recognise(struct parser *parser, struct text line)
{
    struct table *table = parser->state;
    struct fields row;
    for (const char *separator = "\t;,| "; *separator; separator++) {
        split_fields(line, *separator, &row);
        if (!recognise_columns(parser, &row))
            continue;
        table->separator = *separator;
        for (int role = 0; role < ROLES; role++) /* a request that never ended has no latency */
            if (table->columns.position[role] >= table->needed_fields && (role != ROLE_LATENCY || !table->at_header))
                table->needed_fields = table->columns.position[role] + 1;
        parser->summary.timed = table->columns.position[ROLE_TIME] != NO_COLUMN;
        const char *missing = missing_column(&table->columns);
        if (missing)
            fail_line(&parser->lines, "the header has no column for the %s", missing);
        return true;
    }
    return false;
}

/* Only one unit makes a date of this century from a large time. A small one is taken to count seconds. */
static void guess_time_unit(struct parser *parser, struct text first_time)
{
    static const struct {
        uint64_t from, unit_ns;
        const char *assumption;
    } guesses[] = {
        {500000000000000000, 1, "times are taken to be in nanoseconds; name the column time_us or the like if not"},
        {50000000000000000, FILETIME_NS, "times are taken to be in 100 ns; name the column time_us or the like if not"},
        {10000000000000, NS_PER_US,
         "times are taken to be in microseconds; name the column time_ns or the like if not"},
        {10000000000, NS_PER_MS, "times are taken to be in milliseconds; name the column time_us or the like if not"},
        {0, NS_PER_S, "times are taken to be in seconds; name the column time_us or the like if not"},
    };
    struct table *table = parser->state;
    uint64_t value = 0;
    bool clock = memchr(first_time.start, ':', first_time.length);
    if (clock || read_time(first_time, table->separator, 1, &value))
        value = 0;
    size_t i = 0;
    while (value < guesses[i].from)
        i++;
    table->columns.unit[ROLE_TIME] = guesses[i].unit_ns;
    parser->summary.assumption = clock ? NULL : guesses[i].assumption;
}

static struct text field_of(const struct table *table, const struct fields *row, enum role role)
{
    int position = table->columns.position[role];
    return position == NO_COLUMN || position >= row->count ? (struct text){"", 0} : row->at[position];
}

static bool read_times(struct parser *parser, const struct fields *row, struct trace_request *request)
{
    const struct table *table = parser->state;
    const uint64_t *unit = table->columns.unit;
    struct text time = field_of(table, row, ROLE_TIME), latency = field_of(table, row, ROLE_LATENCY);
    if (parser->summary.timed && !unit[ROLE_TIME])
        guess_time_unit(parser, time);
    if (parser->summary.timed && !parse_time(parser, "time", time, row->separator, unit[ROLE_TIME], &request->time_ns))
        return false;
    uint64_t latency_unit_ns = unit[ROLE_LATENCY] ? unit[ROLE_LATENCY] : unit[ROLE_TIME];
    return latency.length == 0 || !latency_unit_ns ||
           parse_time(parser, "latency", latency, row->separator, latency_unit_ns, &request->latency_ns);
}

static bool read_extent(struct parser *parser, const struct fields *row, struct trace_request *request)
{
    const struct table *table = parser->state;
    const struct columns *columns = &table->columns;
    uint64_t offset, size;
    return parse_bytes(parser, "offset", field_of(table, row, ROLE_OFFSET), row->separator, columns->unit[ROLE_OFFSET],
                       &offset) &&
           parse_bytes(parser, "size", field_of(table, row, ROLE_SIZE), row->separator, columns->unit[ROLE_SIZE],
                       &size) &&
           (columns->position[ROLE_OFFSET] != row->count - 1 || check_last_number(parser, offset)) &&
           (columns->position[ROLE_SIZE] != row->count - 1 || check_last_number(parser, size)) &&
           set_extent(parser, offset, size, request);
}

/* "HOST:DISK", or whichever of the two there is. Letter case tells files apart, but not hosts. */
static bool read_volume(struct parser *parser, const struct fields *row, struct trace_request *request)
{
    struct text host = field_of(parser->state, row, ROLE_HOST), disk = field_of(parser->state, row, ROLE_VOLUME);
    char name[TRACE_MAX_LINE_BYTES], *end = name;
    for (size_t i = 0; i < host.length; i++)
        *end++ = (char)tolower((unsigned char)host.start[i]);
    if (host.length > 0 && disk.length > 0)
        *end++ = ':';
    end = mempcpy(end, disk.start, disk.length);
    return set_volume(parser, (struct text){name, (size_t)(end - name)}, request);
}

/* Files that were joined repeat their header. */
static bool repeats_header(const struct table *table, const struct fields *row)
{
    struct columns columns;
    columns_from_header(row, &columns);
    return !memcmp(columns.position, table->columns.position, sizeof columns.position);
}

static bool parse(struct parser *parser, struct text line, struct trace_request *request)
{
    struct table *table = parser->state;
    struct fields row;
    split_fields(line, table->separator, &row);
    if (row.count == 0 || is_comment(&row) || table->at_header) {
        table->at_header = false;
        return false;
    }
    if (row.count < table->needed_fields)
        return fail_line(&parser->lines, "it has %d of the %d fields that this %s trace needs", row.count,
                         table->needed_fields, parser->summary.format);
    struct text word = field_of(table, &row, ROLE_OPERATION);
    enum operation operation = operation_of_word(word);
    if (operation == OPERATION_UNKNOWN && repeats_header(table, &row))
        return false;
    if (operation == OPERATION_UNKNOWN && word.length <= 4 && !parser->lines.unended)
        operation = operation_of_flags(word);
    if (operation == OPERATION_UNKNOWN)
        return fail_line(&parser->lines, "the operation '%.*s' is not read, write, R or W", QUOTED(word));
    if (operation == OPERATION_OTHER) {
        parser->summary.skipped++;
        return false;
    }
    request->write = operation == OPERATION_WRITE;
    return read_extent(parser, &row, request) && read_times(parser, &row, request) &&
           read_volume(parser, &row, request);
}

const struct trace_format table_format = {sizeof(struct table), recognise, parse, NULL, NULL};
