#include "tools/json_report.h"

#include "tools/cli/command.h"

#include <stdio.h>
#include <stdlib.h>

struct json_report report_start(void)
{
    json_object *top = json_object_new_object();
    return (struct json_report){top, !top};
}

json_object *report_add(struct json_report *report, json_object *parent, const char *key, json_object *child)
{
    if (parent && child &&
        (key ? json_object_object_add(parent, key, child) : json_object_array_add(parent, child)) == 0)
        return child;
    json_object_put(child);
    report->failed = true;
    return NULL;
}

void report_add_count(struct json_report *report, json_object *parent, const char *key, uint64_t count)
{
    report_add(report, parent, key, json_object_new_uint64(count));
}

void report_add_number(struct json_report *report, json_object *parent, const char *key, double number)
{
    char text[32];
    snprintf(text, sizeof text, "%.9g", number);
    report_add(report, parent, key, json_object_new_double_s(number, text));
}

void report_add_text(struct json_report *report, json_object *parent, const char *key, const char *text)
{
    report_add(report, parent, key, json_object_new_string(text));
}

int report_print(struct json_report *report)
{
    if (report->failed) {
        json_object_put(report->top);
        return cli_fail("out of memory");
    }
    cli_print_json(report->top);
    return EXIT_SUCCESS;
}
