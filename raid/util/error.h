/* A failure with words for the user. Functions return a negative errno; those that a person calls also fill this. */
#pragma once

#include <stdio.h>

struct error {
    char text[1024];
};

/* Evaluates to -`code`. */
#define FAIL(error, code, ...) (snprintf((error)->text, sizeof(error)->text, __VA_ARGS__), -(code))
