#include "tools/cli/json.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The length of the printable character that starts here, or 0. */
static size_t printable_length(const unsigned char *at)
{
    if (at[0] < 0x80)
        return at[0] >= ' ' && at[0] != 0x7f;
    static const uint32_t lowest[] = {0, 0, 0xa0, 0x800, 0x10000};
    size_t length = at[0] >= 0xf8 ? 0 : at[0] >= 0xf0 ? 4 : at[0] >= 0xe0 ? 3 : at[0] >= 0xc0 ? 2 : 0;
    uint32_t code = at[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (at[i] & 0x3fU);
    }
    bool reorders_text = (code >= 0x202a && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    return code < lowest[length] || code > 0x10ffff || (code >= 0xd800 && code < 0xe000) || reorders_text ? 0 : length;
}

json_object *json_name(const char *name)
{
    char *text = malloc(4 * strlen(name) + 1), *end = text;
    for (const unsigned char *at = (const unsigned char *)name; text && *at;) {
        size_t length = printable_length(at);
        if (*at == '\\')
            *end++ = '\\';
        end = length ? mempcpy(end, at, length) : end + sprintf(end, "\\x%02x", *at);
        at += length ? length : 1;
    }
    json_object *string = text ? json_object_new_string_len(text, (int)(end - text)) : NULL;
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
