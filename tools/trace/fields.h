/*
 * Splits a line into fields, and reads numbers from them in the spellings that programs and spreadsheets use.
 *
 * Fields point into the line. No state, no locks.
 */
#pragma once

#include "tools/trace/lines.h"

enum { MAX_FIELDS = 64, SECTOR_BYTES = 512, NS_PER_US = 1000, NS_PER_MS = 1000000, NS_PER_S = 1000000000 };

/* For "%.*s" in a message. */
#define QUOTED(text) quoted_length(text), (text).start
int quoted_length(struct text text);

struct fields {
    char separator; /* a space stands for any run of blanks */
    int count;      /* up to the last that is not empty; those past MAX_FIELDS are dropped */
    struct text at[MAX_FIELDS];
};

/* Strips blanks and quotes from each field. */
void split_fields(struct text line, char separator, struct fields *fields);

/* In any letter case; `word` is in lower case. */
bool text_is(struct text text, const char *word);
bool starts_with_digit(struct text text);

/* Starts with '#', and not with a spreadsheet's "#N/A", "#VALUE!" or "#####" in place of a number. */
bool is_comment(const struct fields *row);

/* Each returns NULL, or what is wrong with the text, worded to follow it in a message. */
const char *read_whole(struct text text, char separator, uint64_t *number);
const char *read_time(struct text text, char separator, uint64_t unit_ns, uint64_t *time_ns);
