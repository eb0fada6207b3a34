#include "tools/cli/command.h"
#include "tools/cli/table.h"
#include "tools/cli/units.h"
#include "tools/control/client.h"

static void print_jobs(const json_object *reply)
{
    const json_object *jobs = json_at(reply, "jobs");
    if (json_length(jobs) == 0) {
        puts("No job is under way.");
        return;
    }
    struct text_table table = text_table_start((const char *const[]){"JOB", "STATE", "DONE", "TOTAL", NULL}, 2);
    for (size_t i = 0; i < json_length(jobs); i++) {
        const json_object *job = json_object_array_get_idx(jobs, i);
        text_table_add(&table, "%s", json_text(job, "name"));
        text_table_add(&table, "%s", json_text(job, "state"));
        text_table_add(&table, "%s", format_size(json_count(job, "done_bytes")).text);
        text_table_add(&table, "%s", format_size(json_count(job, "total_bytes")).text);
    }
    text_table_print(&table);
}

static int run_list(const struct arguments *arguments)
{
    return cli_print_reply(arguments, ask_mount(arguments->operands[0], request_new("list jobs")), print_jobs);
}

static int tell_about_job(const struct arguments *arguments, const char *command)
{
    json_object *request = request_new(command);
    json_set_text(request, "name", arguments->operands[1]);
    return tell_mount(arguments->operands[0], request);
}

static int run_pause(const struct arguments *arguments)
{
    return tell_about_job(arguments, "pause job");
}

static int run_resume(const struct arguments *arguments)
{
    return tell_about_job(arguments, "resume job");
}

static int run_cancel(const struct arguments *arguments)
{
    return tell_about_job(arguments, "cancel job");
}

const struct command job_list_command = {
    .name = "job list",
    .operands = "MOUNTPOINT",
    .summary = "Show the long jobs that are under way",
    .details = "A job is a scrub, resync, replace, remove, rebalance or migration.",
    .options = (const struct cli_option[]){JSON_OPTION, {0}},
    .run = run_list,
};

const struct command job_pause_command = {
    .name = "job pause",
    .operands = "MOUNTPOINT JOB",
    .summary = "Stop a job for now",
    .details = "It goes on when you resume it, when you run its command again, or at the next mount.",
    .run = run_pause,
};

const struct command job_resume_command = {
    .name = "job resume",
    .operands = "MOUNTPOINT JOB",
    .summary = "Go on with a job that is paused",
    .run = run_resume,
};

const struct command job_cancel_command = {
    .name = "job cancel",
    .operands = "MOUNTPOINT JOB",
    .summary = "Stop a job for good",
    .details = "A drive that was being removed or replaced stays in the pool, and so does its replacement. A job that\n"
               "restores the data's protection can only be paused.",
    .run = run_cancel,
};
