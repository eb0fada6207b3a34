/* Builds what --json prints, and remembers if memory ran out, so that callers need one check at the end. No locks. */
#pragma once

#include <json-c/json.h>
#include <stdbool.h>
#include <stdint.h>

struct json_report {
    json_object *top;
    bool failed;
};

struct json_report report_start(void);

/* Gives `child` to `parent`, an array if `key` is NULL, and returns it. Either may be NULL after a failure. */
json_object *report_add(struct json_report *report, json_object *parent, const char *key, json_object *child);
void report_add_count(struct json_report *report, json_object *parent, const char *key, uint64_t count);
void report_add_number(struct json_report *report, json_object *parent, const char *key, double number);
void report_add_text(struct json_report *report, json_object *parent, const char *key, const char *text);

/* Prints and frees. Returns the exit status. */
int report_print(struct json_report *report);
