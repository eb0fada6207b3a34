#include "tools/cli.h"
#include "tools/pool_status.h"
#include "tools/units.h"

#include <libsmartcols/libsmartcols.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static bool add_drive_row(struct libscols_table *table, const json_object *drive)
{
    static const char *const keys[] = {"name", "kind",        "state",        "size",
                                       "used", "read_errors", "write_errors", "checksum_errors"};
    struct libscols_line *line = scols_table_new_line(table, NULL);
    bool added = line != NULL;
    for (size_t i = 0; added && i < sizeof keys / sizeof *keys; i++) {
        struct size_text size = format_size(json_count(drive, keys[i]));
        added = scols_line_set_data(
                    line, i, i == 3 || i == 4 ? size.text : json_object_get_string(json_at(drive, keys[i]))) == 0;
    }
    return added;
}

static bool print_drives(const json_object *drives)
{
    static const char *const headings[] = {"DRIVE", "KIND",        "STATE",        "SIZE",
                                           "USED",  "READ ERRORS", "WRITE ERRORS", "CHECKSUM ERRORS"};
    struct libscols_table *table = scols_new_table();
    bool printed =
        table && scols_table_set_column_separator(table, "  ") == 0 && scols_table_enable_noencoding(table, 1) == 0;
    for (size_t i = 0; printed && i < sizeof headings / sizeof *headings; i++)
        printed = scols_table_new_column(table, headings[i], 0, i >= 3 ? SCOLS_FL_RIGHT : 0) != NULL;
    for (size_t i = 0; printed && i < json_length(drives); i++)
        printed = add_drive_row(table, json_object_array_get_idx(drives, i));
    printed = printed && scols_print_table(table) == 0;
    scols_unref_table(table);
    return printed;
}

static void print_overview(const json_object *status)
{
    static const char *const margins[] = {"no more drives may fail", "one more drive may fail",
                                          "any two drives may fail"};
    uint64_t may_fail = json_count(status, "may_fail");
    printf("State:  %s; %s\n", json_text(status, "state"), margins[may_fail < 2 ? may_fail : 2]);
    if (json_flag(status, "mounted"))
        printf("Mount:  %s%s\n", json_text(status, "mountpoint"), json_flag(status, "writable") ? "" : " (read-only)");
    else
        puts("Mount:  not mounted");
    const json_object *bytes = json_at(status, "bytes"), *reduced = json_at(status, "reduced_protection");
    printf("Data:   %s in RAID 6 and %s in RAID 10, taking %s\n", format_size(json_count(bytes, "raid6")).text,
           format_size(json_count(bytes, "raid10")).text, format_size(json_count(bytes, "raw")).text);
    if (json_count(reduced, "tolerate_0") || json_count(reduced, "tolerate_1"))
        printf("        less than full protection, by its policy: %s survives one lost drive, and %s none\n",
               format_size(json_count(reduced, "tolerate_1")).text,
               format_size(json_count(reduced, "tolerate_0")).text);
    printf("Free:   %s of %s\n", format_size(json_count(status, "free")).text,
           format_size(json_count(status, "capacity")).text);
}

static void print_jobs(const json_object *status)
{
    const json_object *scrub = json_at(status, "scrub"), *jobs = json_at(status, "jobs");
    time_t ended = (time_t)json_count(scrub, "ended");
    struct tm local;
    char when[32];
    if (ended && localtime_r(&ended, &local) && strftime(when, sizeof when, "%F %R", &local))
        printf("Scrub:  %s, %s repaired and %s lost\n", when, format_size(json_count(scrub, "repaired")).text,
               format_size(json_count(scrub, "lost")).text);
    for (size_t i = 0; i < json_length(jobs); i++) {
        const json_object *job = json_object_array_get_idx(jobs, i);
        printf("Job:    %s, %s of %s\n", json_text(job, "name"), format_size(json_count(job, "done")).text,
               format_size(json_count(job, "total")).text);
    }
}

static void print_problems(const json_object *status)
{
    const json_object *problems = json_at(status, "problems"), *damaged = json_at(status, "damaged_files");
    for (size_t i = 0; i < json_length(problems); i++) {
        const json_object *problem = json_object_array_get_idx(problems, i);
        printf("\n%s\n  %s\n  Next: %s\n", json_text(problem, "what"), json_text(problem, "meaning"),
               json_text(problem, "action"));
    }
    for (size_t i = 0; i < json_length(damaged); i++)
        printf("%s  %s\n", i ? "" : "\nDamaged files:\n",
               json_object_get_string(json_object_array_get_idx(damaged, i)));
}

static int run(const struct arguments *arguments)
{
    json_object *status = pool_status(arguments->operands[0]);
    if (!status)
        return EXIT_FAILURE;
    int exit_status = strcmp(json_text(status, "state"), "healthy") ? EXIT_FAILURE : EXIT_SUCCESS;
    if (cli_value(arguments, "json")) {
        cli_print_json(status);
        return exit_status;
    }
    print_overview(status);
    print_jobs(status);
    putchar('\n');
    if (!print_drives(json_at(status, "drives")))
        exit_status = cli_fail("cannot print the table of drives");
    print_problems(status);
    json_object_put(status);
    return exit_status;
}

const struct command status_command = {
    .name = "status",
    .operands = "POOL|MOUNTPOINT",
    .summary = "Show a pool's health, and what to do about it",
    .details = "Exits with 1 unless the pool is healthy.",
    .options = (const struct cli_option[]){JSON_OPTION, {0}},
    .run = run,
};
