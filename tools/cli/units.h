/* Sizes and numbers as people type and read them. No state, no locks. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct size_text {
    char text[24];
};

/* "64k", "1.5G", "2 TiB", "100MB": every unit is a power of 1024, in any letter case. */
bool parse_size(const char *text, uint64_t *bytes);

/* A decimal number from `lowest` to `highest`, with nothing after it. */
bool parse_number(const char *text, double lowest, double highest, double *number);
bool parse_whole_number(const char *text, uint64_t lowest, uint64_t highest, uint64_t *number);

/* The position of `word` among `count` names, in any letter case, or -1. */
int parse_word(const char *word, const char *const *names, int count);

/* "1.5 GiB" */
struct size_text format_size(uint64_t bytes);

/* 0 if `whole` is 0. */
double percent(uint64_t part, uint64_t whole);
