/* Names may hold any bytes. This makes them safe to show in a terminal, a log or JSON. Pure. */
#pragma once

#include <limits.h>
#include <stdarg.h>
#include <stddef.h>

/* The most that `length` bytes take once escaped, with the terminator. */
#define ESCAPED_BYTES(length) (4 * (length) + 1)

/*
 * Writes \xNN for each byte that is not part of a printable UTF-8 character, and a backslash before each character
 * that is in `special`. What does not fit is left out.
 */
void escape_text(char *out, size_t out_bytes, const char *text, const char *special);

/* One line for a person to read. Backslashes stay single, so that escaping twice changes nothing. */
struct printable {
    char text[2 * PATH_MAX];
};

struct printable printable(const char *text);
struct printable printable_line(const char *format, va_list values) __attribute__((format(printf, 1, 0)));
/* The word as it must be typed for bash to pass it on unchanged. */
struct printable shell_word(const char *word);
