#include "tools/cli/json.h"

#include "raid/util/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

json_object *json_name(const char *name)
{
    size_t bytes = ESCAPED_BYTES(strlen(name));
    char *text = malloc(bytes);
    if (!text)
        return NULL;
    escape_text(text, bytes, name, "\\");
    json_object *string = json_object_new_string(text);
    free(text);
    return string;
}

json_object *json_at(const json_object *object, const char *key)
{
    json_object *value;
    return json_object_object_get_ex(object, key, &value) ? value : NULL;
}

const char *json_text(const json_object *object, const char *key)
{
    json_object *value = json_at(object, key);
    return json_object_is_type(value, json_type_string) ? json_object_get_string(value) : "";
}

uint64_t json_count(const json_object *object, const char *key)
{
    return json_object_get_uint64(json_at(object, key));
}

bool json_flag(const json_object *object, const char *key)
{
    return json_object_get_boolean(json_at(object, key));
}

size_t json_length(const json_object *array)
{
    return json_object_is_type(array, json_type_array) ? json_object_array_length(array) : 0;
}

static void insist(bool had_memory)
{
    if (!had_memory) {
        fputs("adaptfs: out of memory\n", stderr);
        abort();
    }
}

json_object *json_set(json_object *object, const char *key, json_object *value)
{
    insist(object && value && json_object_object_add(object, key, value) == 0);
    return value;
}

json_object *json_append(json_object *array, json_object *value)
{
    insist(array && value && json_object_array_add(array, value) == 0);
    return value;
}

void json_set_text(json_object *object, const char *key, const char *text)
{
    json_set(object, key, json_object_new_string(text));
}

void json_set_count(json_object *object, const char *key, uint64_t count)
{
    json_set(object, key, json_object_new_uint64(count));
}

void json_set_number(json_object *object, const char *key, double number)
{
    char text[32];
    snprintf(text, sizeof text, "%.9g", number);
    json_set(object, key, json_object_new_double_s(number, text));
}

void json_set_flag(json_object *object, const char *key, bool flag)
{
    json_set(object, key, json_object_new_boolean(flag));
}

void json_write(FILE *out, json_object *object)
{
    const char *text = json_object_to_json_string_ext(object, JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED |
                                                                  JSON_C_TO_STRING_NOSLASHESCAPE);
    insist(text);
    fprintf(out, "%s\n", text);
}
