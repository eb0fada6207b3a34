#include "tools/trace/fields.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { SAFE_DIGITS = 19, NUMBER_BYTES = 64, GROUP_DIGITS = 3, QUOTED_BYTES = 40 };

static const char not_a_number[] = "is not a number";
static const char too_large[] = "is too large";
static const char rounded[] = "was rounded by a spreadsheet, and its last digits are gone; use the original file";
static const char digit_set[] = "0123456789";
static const char no_break_space[] = "\xc2\xa0", narrow_space[] = "\xe2\x80\xaf";

static bool is_blank(char character)
{
    return character == ' ' || character == '\t';
}

static bool is_digit(char character)
{
    return character >= '0' && character <= '9';
}

static struct text trimmed(const char *start, const char *end)
{
    if (start < end && (signed char)*start > '"' && (signed char)end[-1] > '"') /* nearly every field */
        return (struct text){start, (size_t)(end - start)};
    for (;;) {
        if (start < end && (is_blank(*start) || *start == '"'))
            start++;
        else if (start < end && (is_blank(end[-1]) || end[-1] == '"'))
            end--;
        else if (end - start >= 2 && !memcmp(start, no_break_space, 2))
            start += 2;
        else if (end - start >= 2 && !memcmp(end - 2, no_break_space, 2))
            end -= 2;
        else
            return (struct text){start, (size_t)(end - start)};
    }
}

static const char *field_end(const char *at, const char *end, char separator)
{
    if (separator == ' ') {
        while (at < end && !is_blank(*at))
            at++;
        return at;
    }
    for (bool quoted = false; at < end && (quoted || *at != separator); at++)
        quoted ^= *at == '"';
    return at;
}

void split_fields(struct text line, char separator, struct fields *fields)
{
    const char *at = line.start, *end = at + line.length;
    fields->separator = separator;
    fields->count = 0;
    for (int i = 0; i < MAX_FIELDS; i++) {
        while (separator == ' ' && at < end && is_blank(*at))
            at++;
        const char *stop = field_end(at, end, separator);
        fields->at[i] = trimmed(at, stop);
        if (fields->at[i].length > 0)
            fields->count = i + 1;
        if (stop == end)
            break;
        at = stop + 1;
    }
}

bool text_is(struct text text, const char *word)
{
    for (size_t i = 0; i < text.length; i++) {
        char letter = text.start[i];
        if (!word[i] || (letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter) != word[i])
            return false;
    }
    return !word[text.length];
}

bool starts_with_digit(struct text text)
{
    return text.length > 0 && is_digit(*text.start);
}

bool is_comment(const struct fields *row)
{
    struct text first = row->at[0];
    if (first.length == 0 || *first.start != '#')
        return false;
    bool error_value = first.length > 2 && !memchr(first.start, ' ', first.length) &&
                       (strchr("!?#", first.start[first.length - 1]) || text_is(first, "#n/a"));
    return !error_value || row->count == 1;
}

int quoted_length(struct text text)
{
    if (text.length <= QUOTED_BYTES)
        return (int)text.length;
    int length = QUOTED_BYTES;
    while (length > 0 && (text.start[length] & 0xc0) == 0x80) /* not within a UTF-8 character */
        length--;
    return length;
}

static bool read_plain_digits(struct text text, uint64_t *number)
{
    if (text.length == 0 || text.length > SAFE_DIGITS)
        return false;
    uint64_t value = 0;
    for (size_t i = 0; i < text.length; i++) {
        if (!is_digit(text.start[i]))
            return false;
        value = 10 * value + (uint64_t)(text.start[i] - '0');
    }
    *number = value;
    return true;
}

/* A terminated copy, in which every kind of space is a plain one. */
static const char *copy_number(struct text text, char copy[NUMBER_BYTES])
{
    if (text.length == 0)
        return "is empty";
    if (text.length >= NUMBER_BYTES)
        return not_a_number;
    if (*text.start == '-')
        return "is negative";
    for (const char *at = text.start + (*text.start == '+'), *end = text.start + text.length; at < end; copy++) {
        size_t space_bytes = end - at >= 3 && !memcmp(at, narrow_space, 3)     ? 3
                             : end - at >= 2 && !memcmp(at, no_break_space, 2) ? 2
                                                                               : *at == '\xa0';
        *copy = space_bytes ? ' ' : *at;
        at += space_bytes ? space_bytes : 1;
    }
    *copy = '\0';
    return NULL;
}

/* A mark that comes once, before three digits, may group thousands or start a fraction. */
static bool lone_mark_groups(const char *mark, char separator, bool whole)
{
    if (*mark != '.' && *mark != ',')
        return true;
    if (whole && strncmp(mark + 1, "000", GROUP_DIGITS) != 0)
        return true;
    return *mark == ',' && separator != ';';
}

/* Takes the marks out of "21,981,565,440" and its like. */
static void ungroup(char *number, char separator, bool whole)
{
    size_t lead = strspn(number, digit_set);
    char *first = number + lead, *after = first, mark = *first;
    if (lead == 0 || lead > GROUP_DIGITS || *number == '0' || !mark || !strchr(",.' _", mark))
        return;
    while (*after == mark && strspn(after + 1, digit_set) == GROUP_DIGITS)
        after += 1 + GROUP_DIGITS;
    bool lone = after == first + 1 + GROUP_DIGITS && *after != '.' && *after != ',';
    if (*after == mark || *after == 'e' || *after == 'E' || (lone && !lone_mark_groups(first, separator, whole)))
        return;
    char *to = first;
    for (const char *from = first; from < after; from++)
        if (*from != mark)
            *to++ = *from;
    memmove(to, after, strlen(after) + 1);
}

/* digits x 10^exponent */
struct decimal {
    uint64_t digits;
    long exponent;
    bool scientific;
};

static const char *read_decimal(const char *at, struct decimal *decimal)
{
    bool fraction = false, any = false;
    *decimal = (struct decimal){0};
    for (; is_digit(*at) || (!fraction && (*at == '.' || *at == ',')); at++) {
        if (!is_digit(*at)) {
            fraction = true;
        } else if (decimal->digits <= (UINT64_MAX - 9) / 10) {
            decimal->digits = 10 * decimal->digits + (uint64_t)(*at - '0');
            decimal->exponent -= fraction;
            any = true;
        } else if (!fraction) {
            return too_large;
        }
    }
    decimal->scientific = *at == 'e' || *at == 'E';
    if (!decimal->scientific)
        return any && !*at ? NULL : not_a_number;
    char *end;
    long power = strtol(at + 1, &end, 10);
    if (!any || end == at + 1 || *end || power < -NUMBER_BYTES || power > NUMBER_BYTES)
        return not_a_number;
    decimal->exponent += power;
    return decimal->exponent > 0 ? rounded : NULL;
}

static const char *read_hexadecimal(const char *digits, uint64_t *number)
{
    size_t length = strspn(digits, "0123456789abcdefABCDEF");
    if (length == 0 || digits[length])
        return not_a_number;
    *number = strtoull(digits, NULL, 16);
    return *number == UINT64_MAX ? too_large : NULL;
}

const char *read_whole(struct text text, char separator, uint64_t *number)
{
    char copy[NUMBER_BYTES] = "";
    struct decimal decimal;
    if (read_plain_digits(text, number))
        return NULL;
    const char *problem = copy_number(text, copy);
    if (problem)
        return problem;
    if (copy[0] == '0' && (copy[1] == 'x' || copy[1] == 'X'))
        return read_hexadecimal(copy + 2, number);
    ungroup(copy, separator, true);
    problem = read_decimal(copy, &decimal);
    if (problem)
        return problem;
    if (separator == ';' && decimal.exponent == -GROUP_DIGITS && decimal.digits > 0 && decimal.digits < 1000000)
        return "may hold a thousands separator or a decimal point; save the numbers without either";
    for (; decimal.exponent < 0; decimal.exponent++, decimal.digits /= 10)
        if (decimal.digits % 10 != 0)
            return "is not a whole number";
    *number = decimal.digits;
    return NULL;
}

/* "2024-01-31 12:00:00.25", with a T or a Z if it likes, or the time of day alone. */
static const char *read_clock(const char *text, uint64_t *time_ns)
{
    static const char *const forms[] = {"%Y-%m-%d %T", "%Y-%m-%dT%T", "%Y/%m/%d %T", "%T"};
    for (size_t i = 0; i < sizeof forms / sizeof *forms; i++) {
        struct tm parts = {.tm_year = 70, .tm_mday = 1};
        const char *rest = strptime(text, forms[i], &parts);
        if (!rest)
            continue;
        uint64_t fraction_ns = 0, place_ns = NS_PER_S;
        if (*rest == '.' || *rest == ',')
            for (rest++; is_digit(*rest); rest++)
                fraction_ns += (place_ns /= 10) * (uint64_t)(*rest - '0');
        time_t seconds = timegm(&parts);
        if (*rest == '+' || *rest == '-' || *rest == 'Z')
            rest = strptime(rest, "%z", &parts);
        seconds -= parts.tm_gmtoff;
        if (!rest || *rest || seconds < 0 || (uint64_t)seconds >= UINT64_MAX / NS_PER_S)
            break;
        *time_ns = (uint64_t)seconds * NS_PER_S + fraction_ns;
        return NULL;
    }
    return "is neither a number nor of the form 2024-01-31 12:00:00.25";
}

const char *read_time(struct text text, char separator, uint64_t unit_ns, uint64_t *time_ns)
{
    char copy[NUMBER_BYTES] = "";
    struct decimal decimal = {0};
    if (!read_plain_digits(text, &decimal.digits)) {
        const char *problem = copy_number(text, copy);
        if (problem)
            return problem;
        if (strchr(copy, ':'))
            return read_clock(copy, time_ns);
        ungroup(copy, separator, false);
        problem = read_decimal(copy, &decimal);
        if (problem)
            return problem;
    }
    for (; decimal.exponent < 0; decimal.exponent++)
        if (unit_ns > 1) /* a power of ten */
            unit_ns /= 10;
        else
            decimal.digits /= 10;
    return __builtin_mul_overflow(decimal.digits, unit_ns, time_ns) ? too_large : NULL;
}
