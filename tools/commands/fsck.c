#include "fs/check/check.h"
#include "raid/util/text.h"
#include "tools/cli/command.h"
#include "tools/cli/json.h"
#include "tools/pool/directory.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

/* fsck(8)'s. */
enum { FSCK_CLEAN = 0, FSCK_CORRECTED = 1, FSCK_UNCORRECTED = 4, FSCK_FAILED = 8, FSCK_USAGE = 16 };

struct job {
    int pool_directory;
    struct check_options options;
    json_object *findings; /* NULL to print them as they come */
    uint64_t counts[FINDING_LEFT + 1];
};

static void take_finding(void *state, const struct finding *finding)
{
    static const char *const kinds[] = {[FINDING_NOTE] = "note", [FINDING_FAULT] = "fault", [FINDING_LEFT] = "left"};
    struct job *job = state;
    json_object *object = json_object_new_object();
    json_set_text(object, "kind", kinds[finding->kind]);
    json_set_text(object, "topic", check_topic_names[finding->topic]);
    if (finding->path)
        json_set(object, "path", json_name(finding->path));
    json_set(object, "text", json_name(finding->text));
    job->counts[finding->kind]++;
    if (job->findings) {
        json_append(job->findings, object);
        return;
    }
    printf("%s: %s%s%s\n", kinds[finding->kind], json_text(object, "path"), finding->path ? ": " : "",
           json_text(object, "text"));
    json_object_put(object);
}

static int try_checking(void *state, struct error *error)
{
    struct job *job = state;
    int index = job->options.index_directory;
    if (index >= 0 && flock(index, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
        return FAIL(error, EBUSY, "the index directory is in use by a mount; unmount it first");
    return fs_check(job->pool_directory, &job->options, take_finding, error);
}

static int check(struct job *job, const char *pool, const char *index_path, struct error *error)
{
    job->pool_directory = open_pool_directory(pool, error);
    if (job->pool_directory < 0)
        return job->pool_directory;
    int index = index_path ? open(index_path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)
                           : openat(job->pool_directory, INDEX_DIRECTORY, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    job->options.index_directory = index;
    int result = index < 0 && index_path
                     ? FAIL(error, EIO, "cannot open the index directory %s: %s", index_path, strerror(errno))
                     : once_drives_are_free(job->pool_directory, try_checking, job, error);
    if (index >= 0)
        (void)close(index);
    (void)close(job->pool_directory);
    return result;
}

static void print_json(const struct job *job, enum check_outcome outcome)
{
    static const char *const states[] = {[CHECK_CLEAN] = "clean",
                                         [CHECK_REPAIRED] = "repaired",
                                         [CHECK_FAULTY] = "faulty",
                                         [CHECK_BEYOND_REPAIR] = "faulty"};
    json_object *top = json_object_new_object();
    json_set_text(top, "state", states[outcome]);
    json_set_count(top, "faults", job->counts[FINDING_FAULT]);
    json_set_count(top, "left", job->counts[job->options.repair ? FINDING_LEFT : FINDING_FAULT]);
    json_set(top, "findings", json_object_get(job->findings));
    cli_print_json(top);
}

static void print_verdict(const struct job *job, const char *pool, enum check_outcome outcome)
{
    unsigned long long faults = job->counts[FINDING_FAULT];
    const char *plural = faults == 1 ? "" : "s";
    if (outcome == CHECK_CLEAN)
        printf("%s: clean\n", pool);
    else if (outcome == CHECK_REPAIRED)
        printf("%s: repaired %llu fault%s; mount it and run 'adaptfs scrub' to check the data\n", pool, faults, plural);
    else if (outcome == CHECK_BEYOND_REPAIR)
        printf("%s: found %llu fault%s, and cannot repair this pool; bring back any missing drives, or copy what is "
               "left from 'adaptfs mount -o rescue'\n",
               pool, faults, plural);
    else if (job->options.repair)
        printf("%s: found %llu fault%s, and could not repair those marked 'left'\n", pool, faults, plural);
    else
        printf("%s: found %llu fault%s, and changed nothing; run 'adaptfs fsck --repair'\n", pool, faults, plural);
}

static int run(const struct arguments *arguments)
{
    const char *pool = arguments->operands[0];
    bool repair = cli_value(arguments, "repair") || cli_value(arguments, "preen") || cli_value(arguments, "yes");
    if (repair && cli_value(arguments, "no"))
        return cli_usage(arguments, "-n cannot go with --repair, -p or -y");
    struct job job = {.options = {.repair = repair, .timeout_ms = fs_default_options().timeout_ms, .state = &job}};
    struct error error = {"out of memory"};
    bool as_json = cli_value(arguments, "json");
    job.findings = as_json ? json_object_new_array() : NULL;
    int outcome = as_json && !job.findings ? -ENOMEM : check(&job, pool, cli_value(arguments, "index"), &error);
    if (outcome < 0)
        (void)cli_fail("%s: %s", pool, error.text);
    else if (as_json)
        print_json(&job, (enum check_outcome)outcome);
    else
        print_verdict(&job, printable(pool).text, (enum check_outcome)outcome);
    json_object_put(job.findings);
    if (outcome < 0)
        return FSCK_FAILED | (job.counts[FINDING_FAULT] ? FSCK_UNCORRECTED : 0);
    return outcome == CHECK_CLEAN ? FSCK_CLEAN : outcome == CHECK_REPAIRED ? FSCK_CORRECTED : FSCK_UNCORRECTED;
}

const struct command fsck_command = {
    .name = "fsck",
    .operands = "POOL",
    .summary = "Check the metadata of a pool that is not mounted",
    .details = "Without --repair nothing is written. A crash needs no fsck, and 'adaptfs scrub' checks file data.\n"
               "Exits with 0 if the pool is clean, 1 if it was repaired, 4 if faults are left, 8 if the check\n"
               "could not be made, and 16 for bad usage.",
    .options = (const struct cli_option[]){{"repair", 0, NULL, "mend what is found"},
                                           {"index", 0, "DIR", "the index, if it is not in POOL/" INDEX_DIRECTORY},
                                           JSON_OPTION,
                                           {"no", 'n', NULL, "change nothing, as by default"},
                                           {"preen", 'p', NULL, "the same as --repair"},
                                           {"yes", 'y', NULL, "the same as --repair"},
                                           {"auto", 'a', NULL, "ignored"},
                                           {"verbose", 'v', NULL, "ignored"},
                                           {"force", 'f', NULL, "ignored: the check is always a full one"},
                                           {0}},
    .usage_status = FSCK_USAGE,
    .run = run,
};
