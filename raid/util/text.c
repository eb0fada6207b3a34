#include "raid/util/text.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

/* The length of the printable character that starts here, or 0. */
static size_t printable_length(const unsigned char *at)
{
    if (at[0] < 0x80)
        return at[0] >= ' ' && at[0] != 0x7f;
    static const uint32_t lowest[] = {0, 0, 0xa0, 0x800, 0x10000};
    size_t length = at[0] >= 0xf8 ? 0 : at[0] >= 0xf0 ? 4 : at[0] >= 0xe0 ? 3 : at[0] >= 0xc0 ? 2 : 0;
    uint32_t code = at[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (at[i] & 0x3fU);
    }
    bool reorders_text = (code >= 0x202a && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    return code < lowest[length] || code > 0x10ffff || (code >= 0xd800 && code < 0xe000) || reorders_text ? 0 : length;
}

void escape_text(char *out, size_t out_bytes, const char *text, const char *special)
{
    const char *end = out + out_bytes;
    for (const unsigned char *at = (const unsigned char *)text; *at && end - out >= ESCAPED_BYTES(1);) {
        size_t length = printable_length(at);
        if (length == 1 && strchr(special, *at))
            *out++ = '\\';
        out = length ? mempcpy(out, at, length) : out + sprintf(out, "\\x%02x", *at);
        at += length ? length : 1;
    }
    *out = '\0';
}

struct printable printable(const char *text)
{
    struct printable line;
    escape_text(line.text, sizeof line.text, text, "");
    return line;
}

struct printable printable_line(const char *format, va_list values)
{
    struct printable raw;
    vsnprintf(raw.text, sizeof raw.text, format, values);
    return printable(raw.text);
}

struct printable shell_word(const char *word)
{
    static const char plain[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-+=.,:/@%";
    if (*word && !word[strspn(word, plain)])
        return printable(word);
    struct printable quoted;
    char escaped[sizeof quoted.text - sizeof "$''"];
    escape_text(escaped, sizeof escaped, word, "\\'");
    snprintf(quoted.text, sizeof quoted.text, "%s'%s'", strcmp(escaped, word) ? "$" : "", escaped);
    return quoted;
}
