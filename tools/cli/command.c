#include "tools/cli/command.h"

#include "raid/util/text.h"

#include <assert.h>
#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_OPTIONS = 24, FIRST_LONG_CODE = 256, PARSED = -1 };

int cli_fail(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    fprintf(stderr, "adaptfs: %s\n", printable_line(format, values).text);
    va_end(values);
    return EXIT_FAILURE;
}

/* A command that is a program of its own, like mount.adaptfs, has a dot in its name. */
static const char *words_before(const struct command *command)
{
    return strchr(command->name, '.') ? "" : "adaptfs ";
}

int cli_usage(const struct arguments *arguments, const char *format, ...)
{
    const struct command *command = arguments->command;
    va_list values;
    va_start(values, format);
    fprintf(stderr, "%s%s: %s\n", words_before(command), command->name, printable_line(format, values).text);
    fprintf(stderr, "Try '%s%s --help'.\n", words_before(command), command->name);
    va_end(values);
    return command->usage_status ? command->usage_status : EXIT_USAGE;
}

const char *cli_value(const struct arguments *arguments, const char *name)
{
    for (int i = arguments->given_count - 1; i >= 0; i--)
        if (!strcmp(arguments->given[i].name, name))
            return arguments->given[i].value;
    return NULL;
}

void cli_print_json(json_object *object)
{
    json_write(stdout, object);
    json_object_put(object);
}

int cli_print_reply(const struct arguments *arguments, json_object *reply, void (*print_text)(const json_object *reply))
{
    if (!reply)
        return EXIT_FAILURE;
    if (cli_value(arguments, "json"))
        json_write(stdout, reply);
    else
        print_text(reply);
    json_object_put(reply);
    return EXIT_SUCCESS;
}

static void print_option(const struct cli_option *option)
{
    char letter[8] = "    ", form[64];
    if (option->letter)
        snprintf(letter, sizeof letter, "-%c, ", option->letter);
    snprintf(form, sizeof form, "%s--%s %s", letter, option->name, option->value ? option->value : "");
    printf("  %-30s %s\n", form, option->help);
}

static void print_help(const struct command *command)
{
    printf("Usage: %s%s [OPTIONS] %s\n\n%s.\n\nOptions:\n", words_before(command), command->name, command->operands,
           command->summary);
    for (const struct cli_option *option = command->options; option && option->name; option++)
        print_option(option);
    print_option(&(struct cli_option){"help", 'h', NULL, "print this help"});
    if (command->details)
        printf("\n%s\n", command->details);
}

static int option_code(const struct cli_option *options, int i)
{
    return options[i].letter ? options[i].letter : FIRST_LONG_CODE + i;
}

/* Returns PARSED, or the status to exit with. */
static int parse_options(struct arguments *arguments, int argc, char **argv)
{
    const struct cli_option *options = arguments->command->options;
    struct option table[MAX_OPTIONS + 2] = {{"help", no_argument, NULL, 'h'}};
    char letters[2 * MAX_OPTIONS + 3] = ":h", *end = letters + 2;
    int count = 0;
    for (; options && options[count].name; count++) {
        assert(count < MAX_OPTIONS);
        table[count + 1] =
            (struct option){options[count].name, !!options[count].value, NULL, option_code(options, count)};
        if (options[count].letter)
            end += sprintf(end, "%c%s", options[count].letter, options[count].value ? ":" : "");
    }
    for (int code; (code = getopt_long(argc, argv, letters, table, NULL)) != -1;) {
        if (code == 'h') {
            print_help(arguments->command);
            return EXIT_SUCCESS;
        }
        if (code == ':')
            return cli_usage(arguments, "%s needs a value", argv[optind - 1]);
        int i = 0;
        while (i < count && option_code(options, i) != code)
            i++;
        /* Inside a group such as -xv, optind has not moved on yet. */
        if (i == count && optopt > 0 && optopt < FIRST_LONG_CODE && !strchr(letters, optopt))
            return cli_usage(arguments, "unknown option -%c", optopt);
        if (i == count)
            return cli_usage(arguments, "unknown option %s", argv[optind - 1]);
        if (arguments->given_count == MAX_GIVEN_OPTIONS)
            return cli_usage(arguments, "more than %d options", MAX_GIVEN_OPTIONS);
        arguments->given[arguments->given_count].name = options[i].name;
        arguments->given[arguments->given_count++].value = optarg ? optarg : "";
    }
    return PARSED;
}

int cli_run(const struct command *command, int argc, char **argv)
{
    struct arguments arguments = {.command = command};
    int status = parse_options(&arguments, argc, argv);
    if (status != PARSED)
        return status;
    arguments.operands = argv + optind;
    arguments.operand_count = argc - optind;

    int wanted = *command->operands != '\0';
    for (const char *at = command->operands; *at; at++)
        wanted += *at == ' ';
    if (arguments.operand_count < wanted)
        return cli_usage(&arguments, "expected %s", command->operands);
    if (arguments.operand_count > wanted && !strstr(command->operands, "..."))
        return cli_usage(&arguments, "unexpected argument '%s'", arguments.operands[wanted]);
    return command->run(&arguments);
}
