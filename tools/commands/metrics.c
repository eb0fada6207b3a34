/* The status in Prometheus's text format. */
#include "tools/cli/command.h"
#include "tools/pool/status.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Neighbours with one name are one family, whose help the first gives. Names that end in _total are counters. */
struct metric {
    const char *name;
    const char *group, *key; /* where the status has the value; `group` may be NULL */
    const char *label;       /* or NULL */
    const char *help;
};

static const struct metric pool_metrics[] = {
    {"mounted", NULL, "mounted", NULL, "Whether the pool is mounted."},
    {"writable", NULL, "writable", NULL, "Whether the pool takes writes."},
    {"drives_may_fail", NULL, "may_fail", NULL, "How many more drives may fail without loss."},
    {"damaged_files", NULL, "damaged_file_count", NULL, "Files with parts that cannot be read or rebuilt."},
    {"capacity_bytes", NULL, "capacity", NULL, "File data that the empty pool would hold."},
    {"free_bytes", NULL, "free", NULL, "File data that there is still room for."},
    {"dirty_bytes", NULL, "dirty", NULL, "Written data that is waiting in memory."},
    {"inodes", NULL, "inodes", NULL, "Files, directories and links."},
    {"data_bytes", "bytes", "raid6", "level=\"raid6\"", "File data in each layout."},
    {"data_bytes", "bytes", "raid10", "level=\"raid10\"", NULL},
    {"raw_bytes", "bytes", "raw", NULL, "File data with its copies and parity."},
    {"reduced_protection_bytes", "reduced_protection", "tolerate_0", "tolerate=\"0\"",
     "File data whose policy lets it survive fewer than two lost drives."},
    {"reduced_protection_bytes", "reduced_protection", "tolerate_1", "tolerate=\"1\"", NULL},
    {"splits_total", NULL, "splits", NULL, "Stripes turned from RAID 6 into RAID 10."},
    {"merges_total", NULL, "merges", NULL, "Stripes turned from RAID 10 into RAID 6."},
    {"moves_total", NULL, "moves", NULL, "Chunks that the planner moved."},
    {"prefetched_total", "learning", "prefetched", NULL, "Chunks read ahead on a prediction."},
    {"prefetch_hits_total", "learning", "prefetch_hits", NULL, "Predicted chunks that were then asked for."},
    {"scrub_ended_timestamp_seconds", "scrub", "ended", NULL, "When the last scrub ended, or 0."},
    {"scrub_repaired_bytes", "scrub", "repaired", NULL, "What the last scrub repaired."},
    {"scrub_lost_bytes", "scrub", "lost", NULL, "What the last scrub could not repair."},
    {0},
};

static const struct metric drive_metrics[] = {
    {"drive_size_bytes", NULL, "size", NULL, "The drive's size."},
    {"drive_used_bytes", NULL, "used", NULL, "What is stored on the drive."},
    {"drive_slow", NULL, "slow", NULL, "Whether reads go around the drive, as it is far slower than its peers."},
    {"drive_errors_total", NULL, "read_errors", "type=\"read\"", "Errors since the drive joined the pool."},
    {"drive_errors_total", NULL, "write_errors", "type=\"write\"", NULL},
    {"drive_errors_total", NULL, "checksum_errors", "type=\"checksum\"", NULL},
    {"drive_requests_total", NULL, "reads", "op=\"read\"", "Requests that the drive has carried out."},
    {"drive_requests_total", NULL, "writes", "op=\"write\"", NULL},
    {"drive_requests_total", NULL, "flushes", "op=\"flush\"", NULL},
    {"drive_read_bytes_total", NULL, "read_bytes", NULL, "What was read from the drive."},
    {"drive_written_bytes_total", NULL, "written_bytes", NULL, "What was written to the drive."},
    {0},
};

static void print_family(const char *name, const char *help)
{
    if (help)
        printf("# HELP adaptfs_%s %s\n# TYPE adaptfs_%s %s\n", name, help, name,
               strstr(name, "_total") ? "counter" : "gauge");
}

/* Names in the status hold no control characters. */
static void print_label(const char *name, const char *value)
{
    printf(",%s=\"", name);
    for (; *value; value++)
        printf("%s%c", *value == '"' || *value == '\\' ? "\\" : "", *value);
    putchar('"');
}

/* A missing drive keeps its name, though a new one in its bay may have it too. */
static bool shares_its_name(const json_object *drives, const json_object *drive)
{
    size_t count = 0;
    for (size_t i = 0; i < json_length(drives); i++)
        count += !strcmp(json_text(json_object_array_get_idx(drives, i), "name"), json_text(drive, "name"));
    return count > 1;
}

/* Leaves the labels open. A pool goes by its UUID, which stays the same wherever it is mounted. */
static void start_sample(const char *name, const json_object *status, const json_object *drive)
{
    printf("adaptfs_%s{pool=\"%s\"", name, json_text(status, "uuid"));
    if (drive)
        print_label("drive", json_text(drive, "name"));
    if (drive && shares_its_name(json_at(status, "drives"), drive))
        print_label("uuid", json_text(drive, "uuid"));
}

static void end_sample(uint64_t value)
{
    printf("} %llu\n", (unsigned long long)value);
}

static void print_sample(const struct metric *metric, const json_object *status, const json_object *drive)
{
    start_sample(metric->name, status, drive);
    if (metric->label)
        printf(",%s", metric->label);
    end_sample(json_count(drive ? drive : metric->group ? json_at(status, metric->group) : status, metric->key));
}

static void print_states(const char *name, const json_object *status, const json_object *drive,
                         const char *const *states)
{
    for (; *states; states++) {
        start_sample(name, status, drive);
        print_label("state", *states);
        end_sample(!strcmp(json_text(drive ? drive : status, "state"), *states));
    }
}

static void print_pool(const json_object *status)
{
    print_family("info", "Where the pool is mounted.");
    start_sample("info", status, NULL);
    print_label("mountpoint", json_text(status, "mountpoint"));
    end_sample(1);
    print_family("state", "1 for the state that the pool is in.");
    print_states("state", status, NULL, (const char *const[]){"healthy", "degraded", "failed", NULL});
    for (const struct metric *metric = pool_metrics; metric->name; metric++) {
        print_family(metric->name, metric->help);
        print_sample(metric, status, NULL);
    }
    const json_object *jobs = json_at(status, "jobs");
    print_family("job_remaining_bytes", "File data that a running scrub, resync or rebalance has yet to go through.");
    for (size_t i = 0; i < json_length(jobs); i++) {
        const json_object *job = json_object_array_get_idx(jobs, i);
        start_sample("job_remaining_bytes", status, NULL);
        print_label("task", json_text(job, "name")); /* Prometheus keeps the label "job" for itself */
        end_sample(json_count(job, "total") - json_count(job, "done"));
    }
}

static void print_drives(const json_object *status, const json_object *drives)
{
    print_family("drive_state", "1 for the state that the drive is in.");
    for (size_t i = 0; i < json_length(drives); i++)
        print_states("drive_state", status, json_object_array_get_idx(drives, i),
                     (const char *const[]){"ok", "resyncing", "leaving", "failed", "missing", NULL});
    for (const struct metric *metric = drive_metrics; metric->name; metric++) {
        print_family(metric->name, metric->help);
        for (size_t i = 0; i < json_length(drives); i++)
            print_sample(metric, status, json_object_array_get_idx(drives, i));
    }
    print_family("drive_wait_seconds_total", "The time that those requests took, added up.");
    for (size_t i = 0; i < json_length(drives); i++) {
        const json_object *drive = json_object_array_get_idx(drives, i);
        start_sample("drive_wait_seconds_total", status, drive);
        printf("} %.6f\n", (double)json_count(drive, "waited_ns") / 1e9);
    }
}

static void print_metrics(const json_object *status)
{
    print_pool(status);
    print_drives(status, json_at(status, "drives"));
}

static int run(const struct arguments *arguments)
{
    return cli_print_reply(arguments, pool_status(arguments->operands[0]), print_metrics);
}

const struct command metrics_command = {
    .name = "metrics",
    .operands = "POOL|MOUNTPOINT",
    .summary = "Print a pool's health and counters for Prometheus",
    .details = "Exits with 0 whatever the pool's health.",
    .options = (const struct cli_option[]){JSON_OPTION, {0}},
    .run = run,
};
