#include "tools/pool/advice.h"

#include "raid/util/text.h"

#include <stdarg.h>

struct advice {
    json_object *problems;
    struct printable mountpoint; /* as a word of a command */
    const char *first;           /* what must happen before any command on a drive can work */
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

/* Its names have been quoted for the shell, and must not be escaped again. */
static void suggest(json_object *problem, const char *format, ...) __attribute__((format(printf, 2, 3)));
static void suggest(json_object *problem, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    json_set_text(problem, "action", printable_line(format, values).text);
    va_end(values);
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
        suggest(problem, "%sadaptfs scrub %s", advice->first, advice->mountpoint.text);
        return;
    }
    say(problem, "what", "Drive %s %s%s.", record->name, fault_text(record->fault),
        record->state == MEMBER_RESYNCING ? ", and has to catch up" : "");
    say(problem, "meaning",
        out > FULL_SPARES ? "With so many drives out, some data cannot be read."
                          : "The other drives can rebuild what it holds, but the data has less protection.");
    if (record->state == MEMBER_RESYNCING)
        suggest(problem, "%sadaptfs drive resync %s", advice->first, advice->mountpoint.text);
    else if (record->fault == FAULT_PROTECTED)
        suggest(problem, "Make it writable again, and it catches up by itself; or replace it.");
    else if (record->fault == FAULT_FOREIGN && out <= FULL_SPARES)
        suggest(
            problem,
            "%sIt is left alone. Replace it, or to erase it for the pool run: adaptfs drive replace --force %s %s %s",
            advice->first, advice->mountpoint.text, shell_word(record->name).text, shell_word(record->name).text);
    else if (out > FULL_SPARES)
        suggest(problem, "Reconnect it. No drive can be replaced while more than two are out.");
    else
        suggest(problem,
                "%sReconnect it, or link a new drive into the pool directory and run: adaptfs drive replace %s %s NEW",
                advice->first, advice->mountpoint.text, shell_word(record->name).text);
}

static void advise_on_slow_drive(const struct advice *advice, const struct member_record *record)
{
    json_object *problem = new_problem(advice);
    say(problem, "what", "Drive %s is slow: it takes far longer to read than the others of its kind.", record->name);
    say(problem, "meaning", "Reads go around it where they can, but writes wait for it. No protection is lost.");
    suggest(problem, "%sCheck its cable and its SMART data. If it stays slow, run: adaptfs drive replace %s %s NEW",
            advice->first, advice->mountpoint.text, shell_word(record->name).text);
}

static void advise(const struct advice *advice, const char *what, const char *meaning, const char *action)
{
    json_object *problem = new_problem(advice);
    json_set_text(problem, "what", what);
    json_set_text(problem, "meaning", meaning);
    json_set_text(problem, "action", action);
}

static void advise_on_dead_mount(const struct advice *advice)
{
    json_object *problem = new_problem(advice);
    say(problem, "what", "The pool's daemon has died, and its mount answers nothing.");
    say(problem, "meaning", "What was synced is safe, and the next mount replays the log.");
    suggest(problem, "Before mounting again, run: adaptfs umount %s", advice->mountpoint.text);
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
    if (status->failure == DAEMON_DIED)
        advise_on_dead_mount(advice);
    else if (status->is_waiting)
        advise(advice, "More than two drives are out, so the pool waits for them.",
               "Nothing is lost: what is not written yet is kept in memory. Programs wait, and then get errors.",
               "Check cables and power, and leave the pool mounted: it goes on by itself. If the drives are gone, "
               "unmount it and run: adaptfs mount -o rescue POOL MOUNTPOINT");
    else if (status->too_few_drives)
        advise(advice, "More than two drives are out, so the pool takes no writes.",
               "What was synced is safe on the drives, and is whole again once all but two are back.",
               "Check cables and power, then unmount and mount again. If they are gone: adaptfs mount -o rescue POOL "
               "MOUNTPOINT");
    else if (status->failure)
        advise(advice,
               status->failure == -ENOSPC ? "The pool stopped writing: there was no room on its drives."
                                          : "The pool stopped writing after an error; the system log names it.",
               "What was synced is safe. Later changes are lost at the unmount.",
               "Remove the cause, then unmount and mount again.");
    else if (!has_majority(status) && !status->writable)
        advise(advice, "Only half of the drives are here, so the pool mounts read-only.",
               "All data can be read. Writing could make two histories, if the other half is in use elsewhere.",
               "Bring back a drive, or if the others are gone for good: adaptfs mount -o force POOL MOUNTPOINT");
    if (status->has_lost_metadata)
        advise(advice, "All three copies of a part of the metadata are damaged.",
               "The index still has that part, but cannot be built again without it.",
               "Copy the files elsewhere before unmounting.");
    if (status->totals.damaged_files > status->has_lost_metadata)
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
    struct advice advice = {json_object_new_array(), shell_word(mountpoint ? mountpoint : "MOUNTPOINT"),
                            status->too_few_drives || status->failure ? "Once the pool takes writes again: " : ""};
    advise_on_pool(&advice, status);
    for (unsigned i = 0; i < status->drive_count; i++) {
        advise_on_drive(&advice, &status->drives[i].record, drives_out(status));
        if (status->drives[i].is_slow)
            advise_on_slow_drive(&advice, &status->drives[i].record);
    }
    return advice.problems;
}
