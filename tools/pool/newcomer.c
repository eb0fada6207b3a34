#include "tools/pool/newcomer.h"

#include "tools/cli/units.h"
#include "tools/control/client.h"
#include "tools/pool/status_json.h"

const struct cli_option newcomer_options[] = {
    {"force", 'f', NULL, "overwrite a filesystem, a partition table or another pool"},
    {"kind", 0, "KIND", "take the new drive to be an ssd or an hdd"},
    {"size", 0, "SIZE", "of the container, if it is a directory"},
    {0},
};

bool option_container_size(const struct arguments *arguments, uint64_t *bytes)
{
    const char *size = cli_value(arguments, "size");
    *bytes = 0;
    if (!size || (parse_size(size, bytes) && *bytes >= MIN_DRIVE_BYTES && *bytes <= MAX_DRIVE_BYTES))
        return true;
    cli_usage(arguments, "--size must be from 64M to 64T, not '%s'", size);
    return false;
}

int bring_in_newcomer(const struct arguments *arguments, json_object *request, const char *name)
{
    const char *kind = cli_value(arguments, "kind");
    kind = kind && strchr(kind, '=') ? strrchr(kind, '=') + 1 : kind; /* NAME=KIND, as mkfs takes it */
    uint64_t size_bytes;
    int status = option_container_size(arguments, &size_bytes) ? EXIT_SUCCESS : EXIT_USAGE;
    if (status == EXIT_SUCCESS && kind && parse_drive_kind(kind) < 0)
        status = cli_usage(arguments, "--kind must be ssd or hdd, not '%s'", kind);
    if (status != EXIT_SUCCESS) {
        json_object_put(request);
        return status;
    }
    json_set_text(request, "name", name);
    json_set_text(request, "kind", kind ? kind : "");
    json_set_count(request, "size", size_bytes);
    json_set_flag(request, "force", cli_value(arguments, "force"));
    return tell_mount(arguments->operands[0], request);
}
