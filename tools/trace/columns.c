#include "tools/trace/columns.h"

#include <ctype.h>
#include <string.h>

enum { NAME_BYTES = 48 };

const struct columns msr_columns = {
    .position = {[ROLE_TIME] = 0,
                 [ROLE_HOST] = 1,
                 [ROLE_VOLUME] = 2,
                 [ROLE_OPERATION] = 3,
                 [ROLE_OFFSET] = 4,
                 [ROLE_SIZE] = 5,
                 [ROLE_LATENCY] = 6},
    .unit = {[ROLE_TIME] = FILETIME_NS, [ROLE_OFFSET] = 1, [ROLE_SIZE] = 1, [ROLE_LATENCY] = FILETIME_NS},
};

const struct columns spc_columns = {
    .position = {[ROLE_VOLUME] = 0,
                 [ROLE_OFFSET] = 1,
                 [ROLE_SIZE] = 2,
                 [ROLE_OPERATION] = 3,
                 [ROLE_TIME] = 4,
                 [ROLE_HOST] = NO_COLUMN,
                 [ROLE_LATENCY] = NO_COLUMN},
    .unit = {[ROLE_OFFSET] = SECTOR_BYTES, [ROLE_SIZE] = 1, [ROLE_TIME] = NS_PER_S},
};

/* Each word has a space on both sides. Where two columns could fill a role, the earlier word wins. */
static const struct {
    enum role role;
    uint64_t unit;
    const char *words;
} names[] = {
    {ROLE_OPERATION, 1,
     " op operation opcode rw readwrite rwbs iotype optype requesttype type direction action cmd command "},
    {ROLE_OFFSET, 1, " offset byteoffset iooffset startoffset off address addr position pos "},
    {ROLE_OFFSET, SECTOR_BYTES, " lba lbn sector startsector startlba "},
    {ROLE_SIZE, 1, " size length iosize requestsize len bytes nbytes "},
    {ROLE_SIZE, SECTOR_BYTES, " sectors nsectors nrsector sectorcount "},
    {ROLE_TIME, 0, " timestamp time ts starttime issuetime arrivaltime datetime t "},
    {ROLE_LATENCY, 0, " latency responsetime response duration lat "},
    {ROLE_HOST, 1, " hostname host "},
    {ROLE_VOLUME, 1, " disknumber disk diskid device deviceid dev volume volumeid lun asu file filename path "},
};

static const struct {
    bool of_time;
    uint64_t unit;
    const char *words;
} units[] = {
    {false, 1, " b byte bytes "},
    {false, SECTOR_BYTES, " sector sectors "},
    {false, 1 << 10, " k kb kib "},
    {false, 1 << 20, " mb mib "},
    {true, 1, " ns nsec nanos nanoseconds "},
    {true, FILETIME_NS, " 100ns ticks filetime "},
    {true, NS_PER_US, " us usec micros microseconds "},
    {true, NS_PER_MS, " ms msec millis milliseconds "},
    {true, NS_PER_S, " s sec secs seconds "},
};

/* "Time (µs)" becomes "timeus". */
static void simplify(struct text name, char simple[NAME_BYTES])
{
    size_t length = 0;
    for (size_t i = 0; i < name.length && length + 1 < NAME_BYTES; i++) {
        unsigned char letter = (unsigned char)name.start[i];
        if (letter == 0xb5 || letter == 0xbc) /* the last byte of either mu */
            simple[length++] = 'u';
        else if (isalnum(letter))
            simple[length++] = (char)tolower(letter);
    }
    simple[length] = '\0';
}

/* Where `words` has the first `length` letters of `word` as a word, or NULL. */
static const char *find_word(const char *words, const char *word, size_t length)
{
    for (const char *at = words; at[1]; at = strchr(at + 1, ' '))
        if (!strncmp(at + 1, word, length) && at[length + 1] == ' ')
            return at;
    return NULL;
}

static bool read_unit(const char *suffix, enum role role, uint64_t *unit)
{
    bool of_time = role == ROLE_TIME || role == ROLE_LATENCY;
    if (!*suffix)
        return true;
    if (!of_time && role != ROLE_OFFSET && role != ROLE_SIZE)
        return false;
    suffix += strncmp(suffix, "in", 2) ? 0 : 2;
    for (size_t i = 0; i < sizeof units / sizeof *units; i++)
        if (units[i].of_time == of_time && find_word(units[i].words, suffix, strlen(suffix))) {
            *unit = units[i].unit;
            return true;
        }
    return false;
}

/* A name is a word and perhaps a unit. The longest word is tried first: "sectors" is a size, "sector" an offset. */
static void place_column(const char *name, int position, struct columns *columns, size_t ranks[ROLES])
{
    for (size_t length = strlen(name); length > 0; length--)
        for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
            const char *word = find_word(names[i].words, name, length);
            enum role role = names[i].role;
            uint64_t unit = names[i].unit;
            if (!word || !read_unit(name + length, role, &unit))
                continue;
            size_t rank = i << 16 | (size_t)(word - names[i].words);
            if (columns->position[role] == NO_COLUMN || rank < ranks[role]) {
                columns->position[role] = position;
                columns->unit[role] = unit;
                ranks[role] = rank;
            }
            return;
        }
}

int columns_from_header(const struct fields *header, struct columns *columns)
{
    size_t ranks[ROLES] = {0};
    int filled = 0;
    for (int role = 0; role < ROLES; role++) {
        columns->position[role] = NO_COLUMN;
        columns->unit[role] = 0;
    }
    for (int i = 0; i < header->count; i++) {
        char name[NAME_BYTES];
        simplify(header->at[i], name);
        place_column(name, i, columns, ranks);
    }
    for (int role = 0; role < ROLES; role++)
        filled += columns->position[role] != NO_COLUMN;
    if (filled == ROLES && !columns->unit[ROLE_TIME]) /* MSR Cambridge's columns, with their names put on top */
        columns->unit[ROLE_TIME] = FILETIME_NS;
    return filled;
}

const char *missing_column(const struct columns *columns)
{
    if (columns->position[ROLE_OPERATION] == NO_COLUMN)
        return "operation (op, type or rw)";
    if (columns->position[ROLE_OFFSET] == NO_COLUMN)
        return "offset (offset, lba or sector)";
    return columns->position[ROLE_SIZE] == NO_COLUMN ? "size (size, length or sectors)" : NULL;
}
