#include "tools/pool/advice.h"

#include <stdarg.h>

struct advice {
    json_object *problems;
    const char *mountpoint;
};

static void say(json_object *problem, const char *key, const char *format, ...) __attribute__((format(printf, 3, 4)));
static void say(json_object *problem, const char *key, const char *format, ...)
{
    char text[PATH_MAX + 1024];
    va_list values;
    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    json_set(problem, key, json_name(text));
}

static json_object *new_problem(const struct advice *advice)
{
    return json_append(advice->problems, json_object_new_object());
}

static void advise_on_drive(const struct advice *advice, const struct member_record *record, unsigned out)
{
    uint64_t errors = record->errors[ERROR_READ] + record->errors[ERROR_WRITE] + record->errors[ERROR_CHECKSUM];
    if (record->state == MEMBER_OK && errors == 0)
        return;
    json_object *problem = new_problem(advice);
    if (record->state == MEMBER_OK) {
        say(problem, "what", "Drive %s has had %llu errors.", record->name, (unsigned long long)errors);
        say(problem, "meaning",
            "What it got wrong was rebuilt from the others. If the count keeps rising, replace it.");
        say(problem, "action", "adaptfs scrub %s", advice->mountpoint);
        return;
    }
    say(problem, "what", "Drive %s %s%s.", record->name, fault_text(record->fault),
        record->state == MEMBER_RESYNCING ? ", and has to catch up" : "");
    say(problem, "meaning",
        out > FULL_SPARES ? "With so many drives out, some data cannot be read."
                          : "The other drives can rebuild what it holds, but the data has less protection.");
    if (record->state == MEMBER_RESYNCING)
        say(problem, "action", "adaptfs drive resync %s", advice->mountpoint);
    else
        say(problem, "action",
            "Reconnect it, or link a new drive into the pool directory and run: adaptfs drive replace %s %s NEW",
            advice->mountpoint, record->name);
}

static void advise(const struct advice *advice, const char *what, const char *meaning, const char *action)
{
    json_object *problem = new_problem(advice);
    json_set_text(problem, "what", what);
    json_set_text(problem, "meaning", meaning);
    json_set_text(problem, "action", action);
}

static bool has_majority(const struct fs_status *status)
{
    unsigned failed = 0;
    for (unsigned i = 0; i < status->drive_count; i++)
        failed += status->drives[i].record.state == MEMBER_FAILED;
    return 2 * failed < status->drive_count;
}

static void advise_on_pool(const struct advice *advice, const struct fs_status *status)
{
    if (status->too_few_drives)
        advise(advice, "More than two drives are out, so the pool takes no writes.",
               "What was synced is safe on the drives, and is whole again once all but two are back.",
               "Check cables and power, then unmount and mount again. If they are gone: adaptfs mount -o rescue POOL "
               "MOUNTPOINT");
    else if (status->failure)
        advise(advice,
               status->failure == -ENOSPC ? "The pool stopped writing: a disk beneath its drives is full."
                                          : "The pool stopped writing after an error; the system log names it.",
               "What was synced is safe. Later changes are lost at the unmount.",
               "Remove the cause, then unmount and mount again.");
    else if (!has_majority(status) && !status->writable)
        advise(advice, "Only half of the drives are here, so the pool mounts read-only.",
               "All data can be read. Writing could make two histories, if the other half is in use elsewhere.",
               "Bring back a drive, or if the others are gone for good: adaptfs mount -o force POOL MOUNTPOINT");
    if (status->totals.damaged_files)
        advise(advice, "Some files have parts that cannot be read or rebuilt.",
               "Reading those parts fails; the rest is intact.",
               "Restore the files that the mounted pool's status names from a backup, or delete them; then run adaptfs "
               "scrub.");
    if (status->index_is_full)
        advise(advice, "The disk under the index is full, or memory is short; the system log says which.",
               "Nothing is lost, but nothing new can be stored.",
               "Free space on that disk, or mount with -o index=DIR.");
    if (status->rolled_back)
        advise(advice, "At this mount the index was newer than the drives.",
               "The drives were rolled back, and later changes are gone.",
               "If that was not meant, unmount and put the newer drives back.");
}

unsigned drives_out(const struct fs_status *status)
{
    unsigned out = 0;
    for (unsigned i = 0; i < status->drive_count; i++)
        out += status->drives[i].record.state != MEMBER_OK;
    return out;
}

json_object *problems_json(const struct fs_status *status, const char *mountpoint)
{
    struct advice advice = {json_object_new_array(), mountpoint ? mountpoint : "MOUNTPOINT"};
    advise_on_pool(&advice, status);
    for (unsigned i = 0; i < status->drive_count; i++)
        advise_on_drive(&advice, &status->drives[i].record, drives_out(status));
    return advice.problems;
}
