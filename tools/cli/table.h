/* A table for the terminal. Its text is UTF-8 in any locale, on which libsmartcols can loop forever. No locks. */
#pragma once

#include "tools/cli/json.h"

enum { MAX_TABLE_COLUMNS = 16 };

struct text_table {
    json_object *cells; /* row by row, from the headings on */
    size_t columns, left_aligned;
};

/* `headings` ends in NULL. The columns after the first `left_aligned` are aligned right. */
struct text_table text_table_start(const char *const *headings, size_t left_aligned);
/* Fills the next cell with text that is safe to print. */
void text_table_add(struct text_table *table, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Prints and frees. */
void text_table_print(struct text_table *table);
