/* For udev, which then marks members that have no partition table to speak for them. */
#include "raid/pool/probe.h"
#include "tools/cli/command.h"
#include "tools/cli/json.h"
#include "tools/pool/directory.h"

#include <fcntl.h>

enum { TIMEOUT_MS = 10000 };

static int read_label(const char *path, struct probes *probes, struct error *error)
{
    /* A drive goes by a name in a directory, and a path may be longer than a name. */
    const char *slash = strrchr(path, '/');
    char above[PATH_MAX];
    snprintf(above, sizeof above, "%.*s", slash ? (int)(slash - path + 1) : 1, slash ? path : ".");
    int directory = open(above, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (directory < 0)
        return FAIL(error, ENOENT, "cannot open %s: %s", above, strerror(errno));
    int result = probes_add(probes, directory,
                            slash && slash[1] ? slash + 1
                            : slash           ? "."
                                              : path,
                            &(struct probe_options){0}, error);
    if (result != 0)
        return result;
    if (probes_read(probes, TIMEOUT_MS) != 0)
        return FAIL(error, ENOMEM, "out of memory");
    struct probe *probe = probes->items;
    if (probe->label_result != 0)
        return FAIL(error, ENOTSUP, "%s", probe->reason.text);
    if (!probe->label)
        return FAIL(error, ENODATA, probe->unreadable ? "it cannot be read" : "it has no adaptfs label");
    int claimed = probe_is_claimed(probe, TIMEOUT_MS);
    return claimed ? FAIL(error, ENODATA, claimed < 0 ? "it cannot be read" : "it has been formatted for another use")
                   : 0;
}

static void print_for_udev(const json_object *identity)
{
    printf("ID_FS_TYPE=adaptfs_member\nID_FS_USAGE=raid\nID_FS_UUID=%s\nID_FS_UUID_SUB=%s\n",
           json_text(identity, "pool"), json_text(identity, "drive"));
}

static int run(const struct arguments *arguments)
{
    struct probes probes = {0};
    struct error error;
    json_object *identity = NULL;
    if (read_label(arguments->operands[0], &probes, &error) == 0) {
        identity = json_object_new_object();
        json_set_text(identity, "pool", format_uuid(probes.items->label->root.pool_uuid).text);
        json_set_text(identity, "drive", format_uuid(probes.items->label->drive_uuid).text);
    } else {
        (void)cli_fail("%s: %s", arguments->operands[0], error.text);
    }
    probes_free(&probes);
    return cli_print_reply(arguments, identity, print_for_udev);
}

const struct command identify_command = {
    .name = "identify",
    .operands = "DRIVE",
    .summary = "Print which pool a drive belongs to, as udev properties",
    .details = "Exits with 1 if it belongs to none. It only reads, so the pool may be mounted.",
    .options = (const struct cli_option[]){JSON_OPTION, {0}},
    .run = run,
};
