/* Reading, building and writing JSON without checking each step. The caller owns what is returned new. No state. */
#pragma once

#include <json-c/json.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* A JSON string of the name, with \xNN for each control character and each byte that is not UTF-8, and \\ for \. */
json_object *json_name(const char *name);

/* A missing key, or a NULL object, gives NULL, "", 0 or false. */
json_object *json_at(const json_object *object, const char *key);
const char *json_text(const json_object *object, const char *key);
uint64_t json_count(const json_object *object, const char *key);
bool json_flag(const json_object *object, const char *key);
/* 0 for what is not an array. */
size_t json_length(const json_object *array);

/* These give up the program if memory runs out, rather than print half an answer. */
json_object *json_set(json_object *object, const char *key, json_object *value);
json_object *json_append(json_object *array, json_object *value);
void json_set_text(json_object *object, const char *key, const char *text);
void json_set_count(json_object *object, const char *key, uint64_t count);
void json_set_number(json_object *object, const char *key, double number);
void json_set_flag(json_object *object, const char *key, bool flag);
/* Indented, with a newline at the end. The caller checks the stream for errors. */
void json_write(FILE *out, json_object *object);
