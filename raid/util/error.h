/*
 * Errors. Functions return a negative errno, or the negative of one of the names below where no errno says what is
 * meant. Those that a person calls also fill a `struct error` with words.
 */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

/* These lie above every errno, so that nothing from the kernel can pass for one. */
enum {
    FIRST_OWN_ERROR = 256,
    EOUTAGE = FIRST_OWN_ERROR, /* it cannot be done now, because drives are out; this says nothing about the data */
    ESILENT,                   /* one drive gave no answer */
    ESHUNNED,                  /* the blocks are a sore spot, and were not asked for */
    ELOST,                     /* a job has met data that is lost, and passes it by */
    ERETRY,                    /* the lock was dropped and nothing was changed, so the caller starts again */
    EMORE,                     /* a step has ended before the work has */
};

/* What a program is told. */
static inline int as_errno(int result)
{
    return result <= -FIRST_OWN_ERROR ? -EIO : result;
}

static inline bool gave_up_waiting(int result)
{
    return result == -EOUTAGE || result == -EINTR;
}

/* strerror for a negative result, which may be one of ours. */
static inline const char *error_text(int result)
{
    return result == -EOUTAGE ? "too many drives do not answer" : strerror(-as_errno(result));
}

struct error {
    char text[1024];
};

/* Evaluates to -`code`. */
#define FAIL(error, code, ...) (snprintf((error)->text, sizeof(error)->text, __VA_ARGS__), -(code))
