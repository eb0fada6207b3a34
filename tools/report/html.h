/* The pieces that the report is made of. Any text from a pool must go through html_text. No state. */
#pragma once

#include <stdint.h>
#include <stdio.h>

/* Writes `before` and `after` as they are, and `text` so that it can only be text. */
void html_text(FILE *out, const char *before, const char *text, const char *after);

/* Everything up to and including <body>. */
void html_start(FILE *out, const char *title);

/* One coloured piece of a <div class=bar>. `colour` is a class: raid6, parity, raid10, other or adaptive. */
void html_slice(FILE *out, const char *colour, uint64_t part, uint64_t whole, const char *tip);

/* One entry of a <p class=legend>. */
void html_key(FILE *out, const char *colour, const char *meaning);
