#include "tools/pool/status.h"
#include "tools/cli/command.h"
#include "tools/cli/table.h"
#include "tools/cli/units.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static void print_drives(const json_object *drives)
{
    static const char *const headings[] = {"DRIVE",       "KIND",         "STATE",           "SIZE", "USED",
                                           "READ ERRORS", "WRITE ERRORS", "CHECKSUM ERRORS", NULL};
    static const char *const keys[] = {"name", "kind",        "state",        "size",
                                       "used", "read_errors", "write_errors", "checksum_errors"};
    struct text_table table = text_table_start(headings, 3);
    for (size_t row = 0; row < json_length(drives); row++) {
        const json_object *drive = json_object_array_get_idx(drives, row);
        for (size_t i = 0; i < sizeof keys / sizeof *keys; i++)
            text_table_add(&table, "%s%s",
                           i == 3 || i == 4 ? format_size(json_count(drive, keys[i])).text
                                            : json_object_get_string(json_at(drive, keys[i])),
                           i == 2 && json_flag(drive, "slow") ? ", slow" : "");
    }
    text_table_print(&table);
}

static void print_overview(const json_object *status)
{
    printf("State:  %s; %s\n", json_text(status, "state"), margin_text(status));
    if (json_flag(status, "mounted"))
        printf("Mount:  %s%s\n", json_text(status, "mountpoint"), json_flag(status, "writable") ? "" : " (read-only)");
    else
        puts("Mount:  not mounted");
    if (json_flag(status, "index_rebuilding"))
        puts("Index:  being rebuilt; the pool is slower until then");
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

static void print_status(const json_object *status)
{
    print_overview(status);
    print_jobs(status);
    putchar('\n');
    print_drives(json_at(status, "drives"));
    print_problems(status);
}

static int run(const struct arguments *arguments)
{
    json_object *status = pool_status(arguments->operands[0]);
    bool healthy = !strcmp(json_text(status, "state"), "healthy");
    return cli_print_reply(arguments, status, print_status) || !healthy ? EXIT_FAILURE : EXIT_SUCCESS;
}

const struct command status_command = {
    .name = "status",
    .operands = "POOL|MOUNTPOINT",
    .summary = "Show a pool's health, and what to do about it",
    .details = "Exits with 1 unless the pool is healthy.",
    .options = (const struct cli_option[]){JSON_OPTION, {0}},
    .run = run,
};
