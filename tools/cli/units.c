#include "tools/cli/units.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char unit_letters[] = "KMGTPE";

/* Returns what follows the digits, or NULL. Leaves out strtod's signs, exponents, hexadecimal and "inf". */
static const char *read_decimal(const char *text, double *number)
{
    char digits[32], *end;
    text += strspn(text, " ");
    size_t length = strspn(text, "0123456789.");
    if (length == 0 || length >= sizeof digits)
        return NULL;
    memcpy(digits, text, length);
    digits[length] = '\0';
    *number = strtod(digits, &end);
    return *end ? NULL : text + length + strspn(text + length, " ");
}

bool parse_size(const char *text, uint64_t *bytes)
{
    double number;
    const char *unit = read_decimal(text, &number);
    if (!unit)
        return false;
    const char *letter = *unit ? strchr(unit_letters, toupper((unsigned char)*unit)) : NULL;
    if (letter) {
        number *= (double)(1ULL << (10 * (letter - unit_letters + 1)));
        unit += 1 + (tolower((unsigned char)unit[1]) == 'i');
    }
    if ((*unit && strcasecmp(unit, "b") != 0) || number >= 0x1p63)
        return false;
    *bytes = (uint64_t)number;
    return true;
}

bool parse_number(const char *text, double lowest, double highest, double *number)
{
    const char *rest = read_decimal(text, number);
    return rest && !*rest && *number >= lowest && *number <= highest;
}

bool parse_whole_number(const char *text, uint64_t lowest, uint64_t highest, uint64_t *number)
{
    double value;
    if (!parse_number(text, (double)lowest, (double)highest, &value) || value > 0x1p53)
        return false;
    *number = (uint64_t)value;
    return (double)*number == value;
}

int parse_word(const char *word, const char *const *names, int count)
{
    for (int i = 0; i < count; i++)
        if (!strcasecmp(word, names[i]))
            return i;
    return -1;
}

struct size_text format_size(uint64_t bytes)
{
    struct size_text size;
    double value = (double)bytes;
    int unit = -1;
    for (; value >= 1024; unit++)
        value /= 1024;
    if (unit < 0)
        snprintf(size.text, sizeof size.text, "%u B", (unsigned)bytes);
    else
        snprintf(size.text, sizeof size.text, "%.*f %ciB", value < 100 && value != (int)value, value,
                 unit_letters[unit]);
    return size;
}

double percent(uint64_t part, uint64_t whole)
{
    return whole ? 100.0 * (double)part / (double)whole : 0;
}
