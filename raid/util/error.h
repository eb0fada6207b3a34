/* A failure with words for the user. Functions return a negative errno; those that a person calls also fill this. */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

/* It cannot be done now, because drives are out. This says nothing about the data. Programs see it as EIO. */
#define EOUTAGE ENOLINK

static inline bool gave_up_waiting(int result)
{
    return result == -EOUTAGE || result == -EINTR;
}

/* strerror for a negative result, which may be one of ours. */
static inline const char *error_text(int result)
{
    return result == -EOUTAGE ? "too many drives do not answer" : strerror(-result);
}

struct error {
    char text[1024];
};

/* Evaluates to -`code`. */
#define FAIL(error, code, ...) (snprintf((error)->text, sizeof(error)->text, __VA_ARGS__), -(code))
