#include "tools/cli/command.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define COMMAND(name) extern const struct command name##_command;
#include "tools/commands/list.h"
#undef COMMAND

static const struct command *const commands[] = {
#define COMMAND(name) &name##_command,
#include "tools/commands/list.h"
#undef COMMAND
    NULL,
};

extern const struct command mount_helper_command, umount_helper_command;

/* mkfs(8), fsck(8), mount(8) and umount(8) run this program through links with these names. */
static const struct command *command_of_link(const char *path)
{
    static const struct {
        const char *name;
        const struct command *command;
    } links[] = {
        {"mkfs.adaptfs", &mkfs_command},
        {"fsck.adaptfs", &fsck_command},
        {"mount.adaptfs", &mount_helper_command},
        {"mount.fuse.adaptfs", &mount_helper_command},
        {"umount.fuse.adaptfs", &umount_helper_command},
    };
    for (size_t i = 0; i < sizeof links / sizeof *links; i++)
        if (!strcmp(basename(path), links[i].name))
            return links[i].command;
    return NULL;
}

static bool has_first_word(const struct command *command, const char *word)
{
    size_t length = strcspn(command->name, " ");
    return strlen(word) == length && !strncasecmp(command->name, word, length);
}

/* Lists the commands that start with `noun`, or all of them. */
static void print_commands(FILE *out, const char *noun)
{
    fputs("Usage: adaptfs COMMAND [OPTIONS] ...\n\nCommands:\n", out);
    for (const struct command *const *command = commands; *command; command++)
        if (!noun || has_first_word(*command, noun))
            fprintf(out, "  %-18s %s\n", (*command)->name, (*command)->summary);
    fputs("\n'adaptfs COMMAND --help' describes one, and 'adaptfs --version' prints the version.\n", out);
}

static bool asks_for_help(const char *word)
{
    return word && (!strcmp(word, "--help") || !strcmp(word, "-h") || !strcasecmp(word, "help"));
}

/* 'adaptfs help drive add' is 'adaptfs drive add --help'. */
static void move_help_last(int argc, char **argv)
{
    static char help[] = "--help";
    if (argc < 3 || !asks_for_help(argv[1]))
        return;
    memmove(argv + 1, argv + 2, (size_t)(argc - 2) * sizeof *argv);
    argv[argc - 1] = help;
}

static int dispatch(int argc, char **argv)
{
    const char *noun = NULL;
    move_help_last(argc, argv);
    for (const struct command *const *command = commands; argc > 1 && *command; command++) {
        if (!has_first_word(*command, argv[1]))
            continue;
        const char *verb = strchr((*command)->name, ' ');
        if (!verb)
            return cli_run(*command, argc - 1, argv + 1);
        if (argc > 2 && !strcasecmp(verb + 1, argv[2]))
            return cli_run(*command, argc - 2, argv + 2);
        noun = argv[1];
    }
    const char *word = argv[noun ? 2 : 1];
    if (asks_for_help(word)) {
        print_commands(stdout, noun);
        return EXIT_SUCCESS;
    }
    if (word)
        cli_fail("unknown command '%s'", word);
    print_commands(stderr, noun);
    return EXIT_USAGE;
}

int main(int argc, char **argv)
{
    const struct command *linked = argc > 0 ? command_of_link(argv[0]) : NULL;
    int status = EXIT_SUCCESS;
    if (argc > 1 && (!strcmp(argv[1], "--version") || !strcmp(argv[1], "-V")))
        puts("adaptfs " ADAPTFS_VERSION);
    else
        status = linked ? cli_run(linked, argc, argv) : dispatch(argc, argv);
    if (fflush(stdout) != 0 || ferror(stdout))
        return cli_fail("cannot write the output: %s", strerror(errno));
    return status;
}
