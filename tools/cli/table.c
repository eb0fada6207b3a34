#include "tools/cli/table.h"

#include <assert.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>

struct text_table text_table_start(const char *const *headings, size_t left_aligned)
{
    struct text_table table = {.cells = json_object_new_array(), .left_aligned = left_aligned};
    for (; headings[table.columns]; table.columns++)
        text_table_add(&table, "%s", headings[table.columns]);
    assert(table.columns > 0 && table.columns <= MAX_TABLE_COLUMNS);
    return table;
}

void text_table_add(struct text_table *table, const char *format, ...)
{
    char text[4 * NAME_MAX + 1];
    va_list values;
    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    json_append(table->cells, json_object_new_string(text));
}

static const char *cell_at(const struct text_table *table, size_t i)
{
    return json_object_get_string(json_object_array_get_idx(table->cells, i));
}

static int count_characters(const char *text)
{
    int count = 0;
    for (; *text; text++)
        count += (*text & 0xc0) != 0x80;
    return count;
}

void text_table_print(struct text_table *table)
{
    int widths[MAX_TABLE_COLUMNS] = {0};
    for (size_t i = 0; i < json_length(table->cells); i++) {
        int *width = &widths[i % table->columns], needed = count_characters(cell_at(table, i));
        *width = needed > *width ? needed : *width;
    }
    for (size_t i = 0; i < json_length(table->cells); i++) {
        size_t column = i % table->columns;
        int padding = widths[column] - count_characters(cell_at(table, i));
        int before = column < table->left_aligned ? 0 : padding;
        printf("%*s%s%*s%s", before, "", cell_at(table, i), padding - before, "",
               column + 1 < table->columns ? "  " : "\n");
    }
    json_object_put(table->cells);
}
