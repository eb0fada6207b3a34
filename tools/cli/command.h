/*
 * What every command of the `adaptfs` program shares: its description, its parsed arguments, and printing.
 *
 * A command is a constant `struct command`, listed in commands/list.h. Strings in `struct arguments` belong to argv.
 * For the main thread only.
 */
#pragma once

#include "tools/cli/json.h"

enum { EXIT_USAGE = 2, MAX_GIVEN_OPTIONS = 128 };

struct cli_option {
    const char *name;  /* without the dashes; NULL ends a list */
    char letter;       /* or 0 */
    const char *value; /* its name in the help, or NULL for a flag */
    const char *help;
};

#define JSON_OPTION \
    { \
        "json", 0, NULL, "print JSON" \
    }

struct arguments {
    const struct command *command;
    char **operands;
    int operand_count;
    struct {
        const char *name, *value;
    } given[MAX_GIVEN_OPTIONS];
    int given_count;
};

struct command {
    const char *name;     /* "mkfs", "drive add" */
    const char *operands; /* "MOUNTPOINT NAME"; a last word that ends in "..." may repeat */
    const char *summary;
    const char *details; /* or NULL */
    const struct cli_option *options;
    int usage_status; /* the exit status for bad usage, if not EXIT_USAGE */
    int (*run)(const struct arguments *arguments);
};

/* Parses `argv`, which starts at the command's last word, and runs the command. Returns the exit status. */
int cli_run(const struct command *command, int argc, char **argv);

/* The option's last value, "" for a flag that is set, or NULL. */
const char *cli_value(const struct arguments *arguments, const char *name);

/* Both print a line on standard error, and return the exit status that goes with it. */
int cli_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
int cli_usage(const struct arguments *arguments, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Prints and frees. */
void cli_print_json(json_object *object);
/* The same with --json, and otherwise as text. NULL is a failure that has been printed. Returns the exit status. */
int cli_print_reply(const struct arguments *arguments, json_object *reply,
                    void (*print_text)(const json_object *reply));
