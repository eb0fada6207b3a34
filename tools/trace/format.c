#include "tools/trace/format.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

enum operation operation_of_word(struct text word)
{
    static const struct {
        const char *word;
        enum operation operation;
    } words[] = {
        {"write", OPERATION_WRITE},    {"read", OPERATION_READ},
        {"w", OPERATION_WRITE},        {"r", OPERATION_READ},
        {"wr", OPERATION_WRITE},       {"rd", OPERATION_READ},
        {"trim", OPERATION_OTHER},     {"unmap", OPERATION_OTHER},
        {"discard", OPERATION_OTHER},  {"flush", OPERATION_OTHER},
        {"sync", OPERATION_OTHER},     {"fsync", OPERATION_OTHER},
        {"datasync", OPERATION_OTHER}, {"sync_file_range", OPERATION_OTHER},
    };
    for (size_t i = 0; i < sizeof words / sizeof *words; i++)
        if (text_is(word, words[i].word))
            return words[i].operation;
    return OPERATION_UNKNOWN;
}

enum operation operation_of_flags(struct text flags)
{
    enum operation operation = flags.length > 0 ? OPERATION_OTHER : OPERATION_UNKNOWN;
    bool discards = false;
    for (size_t i = 0; i < flags.length; i++) {
        int letter = toupper((unsigned char)flags.start[i]);
        if (!strchr("RWDFNSAMBEU", letter))
            return OPERATION_UNKNOWN;
        discards |= letter == 'D';
        if (letter == 'R' || letter == 'W')
            operation = letter == 'R' ? OPERATION_READ : OPERATION_WRITE;
    }
    return discards ? OPERATION_OTHER : operation;
}

bool parse_bytes(struct parser *parser, const char *name, struct text text, char separator, uint64_t unit_bytes,
                 uint64_t *bytes)
{
    const char *problem = read_whole(text, separator, bytes);
    if (!problem && __builtin_mul_overflow(*bytes, unit_bytes, bytes))
        problem = "is too large";
    return !problem || fail_line(&parser->lines, "the %s '%.*s' %s", name, QUOTED(text), problem);
}

bool parse_time(struct parser *parser, const char *name, struct text text, char separator, uint64_t unit_ns,
                uint64_t *time_ns)
{
    const char *problem = read_time(text, separator, unit_ns, time_ns);
    return !problem || fail_line(&parser->lines, "the %s '%.*s' %s", name, QUOTED(text), problem);
}

bool set_extent(struct parser *parser, uint64_t offset, uint64_t length, struct trace_request *request)
{
    if (length > TRACE_MAX_REQUEST_BYTES)
        return fail_line(&parser->lines, "a request of %llu bytes is past the limit of %d GiB",
                         (unsigned long long)length, TRACE_MAX_REQUEST_BYTES >> 30);
    if (offset > (1ULL << TRACE_OFFSET_BITS) - length)
        return fail_line(&parser->lines, "the request at offset %llu ends past the limit of %d PiB",
                         (unsigned long long)offset, 1 << (TRACE_OFFSET_BITS - 50));
    parser->unaligned |= (offset | length) % SECTOR_BYTES != 0;
    parser->summary.skipped += length == 0;
    request->offset = offset;
    request->length = (uint32_t)length;
    return length > 0;
}

bool check_last_number(struct parser *parser, uint64_t bytes)
{
    if (!parser->lines.unended || parser->unaligned || parser->summary.requests == 0 || bytes % SECTOR_BYTES == 0)
        return true;
    return fail_line(&parser->lines, "its last number, %llu, is the only one that is not in whole sectors",
                     (unsigned long long)bytes);
}

bool set_volume(struct parser *parser, struct text name, struct trace_request *request)
{
    int error = volumes_number(&parser->volumes, name, &request->volume);
    if (error == E2BIG)
        return fail_line(&parser->lines, "past the limit of %d disks or files, or %d MiB of their names",
                         1 << TRACE_VOLUME_BITS, TRACE_MAX_NAME_BYTES >> 20);
    return !error || fail_file(&parser->lines, "out of memory");
}
