#include "raid/drive/detect.h"
#include "raid/drive/prepare.h"
#include "raid/pool/membership.h"
#include "raid/util/text.h"
#include "tools/cli/command.h"
#include "tools/cli/units.h"
#include "tools/pool/directory.h"
#include "tools/pool/newcomer.h"
#include "tools/pool/status_json.h"

#include <strings.h>
#include <unistd.h>

enum { PROBE_TIMEOUT_MS = 30000 };

struct making {
    const struct arguments *arguments;
    int directory;
    bool force;
    uint64_t container_bytes;
    struct fs_format format;
    unsigned count;
    struct planned {
        char name[NAME_MAX + 1];
        bool needs_container, has_new_container;
        uint64_t filesystem, free_bytes;
    } drives[MAX_MEMBERS];
    struct probes probes;
};

static int list_drives(struct making *making, struct error *error)
{
    struct drive_entries entries = {0};
    size_t count = 0;
    int result = drive_list(making->directory, &entries, error);
    for (const struct drive_entry *entry = entries.items; result == 0 && entry && entry < entries.items + entries.count;
         entry++) {
        if (entry->stray) {
            fprintf(stderr, "adaptfs: %s is not a drive, and is left alone\n", printable(entry->name).text);
        } else if (count++ < MAX_MEMBERS) {
            struct planned *drive = &making->drives[making->count++];
            memcpy(drive->name, entry->name, sizeof drive->name);
            drive->needs_container =
                drive_needs_container(making->directory, drive->name, &drive->filesystem, &drive->free_bytes);
        }
    }
    ARRAY_FREE(&entries);
    if (result == 0 && (count < MIN_MEMBERS || count > MAX_MEMBERS))
        return FAIL(error, EINVAL, "too %s drives: the directory has %zu, and a pool needs at least %d and at most %d",
                    count < MIN_MEMBERS ? "few" : "many", count, MIN_MEMBERS, MAX_MEMBERS);
    return result;
}

/* Returns the kind that a --kind gives to this drive, -1 if it names another, or -2 if it is malformed. */
static int kind_given(const char *given, const char *name)
{
    const char *equals = strrchr(given, '=');
    int kind = equals ? parse_drive_kind(equals + 1) : -1;
    if (kind < 0)
        return -2;
    size_t length = (size_t)(equals - given);
    bool is_all = length == 3 && !strncasecmp(given, "all", 3);
    return is_all || (strlen(name) == length && !strncmp(given, name, length)) ? kind : -1;
}

static int check_kinds(const struct making *making, struct error *error)
{
    for (int i = 0; i < making->arguments->given_count; i++) {
        const char *given = making->arguments->given[i].value;
        bool is_known = strcmp(making->arguments->given[i].name, "kind") != 0;
        for (unsigned drive = 0; drive < making->count; drive++)
            is_known |= kind_given(given, making->drives[drive].name) >= 0;
        if (!is_known)
            return FAIL(error, EINVAL, "--kind %s names no drive of the pool directory", given);
    }
    return 0;
}

/* A drive's own name counts for more than "all", whichever comes first. */
static void set_kind(const struct arguments *arguments, struct drive *drive)
{
    for (int by_name = 0; by_name < 2; by_name++) {
        for (int i = 0; i < arguments->given_count; i++) {
            const char *given = arguments->given[i].value;
            int kind = strcmp(arguments->given[i].name, "kind") ? -1 : kind_given(given, drive->name);
            if (kind >= 0 && (kind_given(given, "/") < 0) == by_name)
                drive->kind = (enum drive_kind)kind;
        }
    }
}

static int open_and_check(struct making *making, bool with_containers, struct error *error)
{
    struct probe_options how = {.writable = true, .lock = true};
    int result = 0;
    probes_free(&making->probes);
    for (const struct planned *drive = making->drives; result == 0 && drive < making->drives + making->count; drive++)
        if (with_containers || !drive->needs_container)
            result = probes_add(&making->probes, making->directory, drive->name, &how, error);
    result = result ? result : check_listed_once(&making->probes, error);
    if (result == 0 && probes_read(&making->probes, PROBE_TIMEOUT_MS) != 0)
        return FAIL(error, ENOMEM, "out of memory");
    for (size_t i = 0; result == 0 && i < making->probes.count; i++) {
        result = check_new_drive(&making->probes.items[i], making->force, error);
        result = result ? result : drive_check_unused(making->probes.items[i].drive, making->force, error);
    }
    return result;
}

static int check_before_changing(void *making, struct error *error)
{
    return open_and_check(making, false, error);
}

static uint64_t container_bytes_for(const struct making *making, const struct planned *drive)
{
    if (making->container_bytes || !drive->needs_container)
        return making->container_bytes;
    unsigned sharers = 0;
    for (unsigned other = 0; other < making->count; other++)
        sharers += making->drives[other].needs_container && making->drives[other].filesystem == drive->filesystem;
    return MAX(default_container_bytes(drive->free_bytes, MAX(sharers, 1)), 1);
}

static int make_containers(struct making *making, struct error *error)
{
    int result = 0;
    bool any = false;
    for (struct planned *drive = making->drives; result == 0 && drive < making->drives + making->count; drive++) {
        result = make_container(making->directory, drive->name, container_bytes_for(making, drive),
                                &drive->has_new_container, error);
        any |= drive->needs_container;
    }
    return result || !any ? result : open_and_check(making, true, error);
}

static void warn_of_sharers(const struct probes *probes, member_set sharers)
{
    fputs("adaptfs: warning:", stderr);
    for_each_member (sharer, sharers)
        fprintf(stderr, " %s", printable(probes->items[sharer].drive->name).text);
    fputs(" are on the same physical disk, and would be lost together\n", stderr);
}

/* A drive that lies on several disks can be in several warnings. None repeats what earlier ones have said. */
static void warn_of_each_disk(const struct probes *probes, const struct disk_list *disks)
{
    member_set named_with[MAX_MEMBERS] = {0};
    for (size_t i = 0; i < probes->count; i++) {
        for (size_t at = 0; at < disks[i].count; at++) {
            member_set sharers = 0;
            for (size_t other = 0; other < probes->count; other++)
                sharers |= (member_set)disk_list_has(&disks[other], disks[i].items[at]) << other;
            if (count_bits(sharers) < 2 || !(sharers & ~named_with[i]))
                continue;
            warn_of_sharers(probes, sharers);
            for_each_member (sharer, sharers)
                named_with[sharer] |= sharers;
        }
    }
}

static void warn_of_shared_disks(const struct probes *probes)
{
    struct disk_list disks[MAX_MEMBERS] = {0};
    int result = 0;
    for (size_t i = 0; result == 0 && i < probes->count; i++)
        result = drive_find_disks(probes->items[i].drive, &disks[i]);
    if (result == 0)
        warn_of_each_disk(probes, disks);
    else
        fprintf(stderr, "adaptfs: warning: cannot tell whether drives share a disk: %s\n", strerror(-result));
    for (size_t i = 0; i < probes->count; i++)
        ARRAY_FREE(&disks[i]);
}

static int make_pool(struct making *making, struct error *error)
{
    int result = list_drives(making, error);
    result = result ? result : check_kinds(making, error);
    result = result ? result : once_drives_are_free(making->directory, check_before_changing, making, error);
    result = result ? result : make_containers(making, error);
    for (size_t i = 0; result == 0 && i < making->probes.count; i++) {
        set_kind(making->arguments, making->probes.items[i].drive);
        result = drive_take_over(making->probes.items[i].drive, MIN_DRIVE_BYTES, error);
    }
    if (result == 0)
        warn_of_shared_disks(&making->probes);
    result = result ? result : fs_format(&making->probes, &making->format, error);
    probes_free(&making->probes);
    for (unsigned i = 0; result != 0 && i < making->count; i++)
        if (making->drives[i].has_new_container)
            drive_remove_container(making->directory, making->drives[i].name);
    return result;
}

static int report(const struct making *making, struct error *error)
{
    struct fs_status status;
    int result = fs_status_offline(making->directory, PROBE_TIMEOUT_MS, &status, error);
    if (result != 0)
        return result;
    if (cli_value(making->arguments, "json")) {
        cli_print_json(status_json(&status, NULL, NULL));
        return 0;
    }
    unsigned ssds = 0;
    for (unsigned i = 0; i < status.drive_count; i++)
        ssds += status.drives[i].record.kind == DRIVE_SSD;
    printf("Made a pool of %u drives (%u SSD, %u HDD), with room for %s. Any two may fail.\n", status.drive_count, ssds,
           status.drive_count - ssds, format_size(status.free_bytes).text);
    return 0;
}

static int read_options(const struct arguments *arguments, struct making *making)
{
    const char *policy = cli_value(arguments, "policy");
    int level = policy ? parse_word(policy, level_choice_names, LEVEL_CHOICES) : CHOOSE_AUTO;
    if (level < 0)
        return cli_usage(arguments, "--policy must be auto, raid6 or raid10, not '%s'", policy);
    if (!option_container_size(arguments, &making->container_bytes))
        return EXIT_USAGE;
    for (int i = 0; i < arguments->given_count; i++)
        if (!strcmp(arguments->given[i].name, "kind") && kind_given(arguments->given[i].value, "") == -2)
            return cli_usage(arguments, "--kind must be NAME=ssd or NAME=hdd, not '%s'", arguments->given[i].value);
    making->force = cli_value(arguments, "force");
    making->format = (struct fs_format){(enum level_choice)level, geteuid(), getegid()};
    return EXIT_SUCCESS;
}

static int run(const struct arguments *arguments)
{
    struct making making = {.arguments = arguments};
    struct error error;
    int status = read_options(arguments, &making);
    if (status != EXIT_SUCCESS)
        return status;
    making.directory = open_pool_directory(arguments->operands[0], &error);
    if (making.directory < 0 || make_pool(&making, &error) != 0 || report(&making, &error) != 0)
        return cli_fail("%s: %s", arguments->operands[0], error.text);
    return EXIT_SUCCESS;
}

const struct command mkfs_command = {
    .name = "mkfs",
    .operands = "POOL",
    .summary = "Make a pool of the drives in a directory",
    .details =
        "Each entry of POOL is a drive: a block device, an image file, a link to either, or a directory, in which\n"
        "one container file is made. A pool has 4 to 64 drives, of 64 MiB to 64 TiB each.",
    .options =
        (const struct cli_option[]){
            {"force", 'f', NULL, "overwrite filesystems, partition tables and other pools"},
            {"policy", 0, "LEVEL", "auto (the default), or raid6 or raid10 for all files"},
            {"kind", 0, "NAME=KIND", "take drive NAME, or all, to be an ssd or an hdd"},
            {"size", 0, "SIZE", "of each container; by default 90% of the free space"},
            JSON_OPTION,
            {0},
        },
    .run = run,
};
