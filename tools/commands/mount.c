#include "tools/cli/command.h"
#include "tools/daemon/daemon.h"

#include <string.h>

static int run(const struct arguments *arguments)
{
    struct mount_options options = {.fs = fs_default_options()};
    struct error error;
    for (int i = 0; i < arguments->given_count; i++)
        if (!strcmp(arguments->given[i].name, "options") &&
            mount_options_parse(arguments->given[i].value, &options, &error) != 0)
            return cli_usage(arguments, "%s", error.text);
    return daemon_run(arguments->operands[0], arguments->operands[1], &options, cli_value(arguments, "foreground"));
}

const struct command mount_command = {
    .name = "mount",
    .operands = "POOL MOUNTPOINT",
    .summary = "Mount a pool",
    .details = "Mount options, beside FUSE's and mount(8)'s usual ones:\n"
               "  index=DIR           keep the index here, not in POOL/.adaptfs\n"
               "  cache=SIZE          memory for data on its way to and from the drives (256M)\n"
               "  timeout=SECONDS     fail a drive that is silent for this long (30)\n"
               "  patience=SECONDS    how long programs wait when too many drives are out (2 timeouts + 15)\n"
               "  rebuild=PACE        gentle, normal or urgent: how a rebuild shares the drives (normal)\n"
               "  cold_after=SECONDS  merge mirrors that go unwritten for this long (86400)\n"
               "  scoring=paper       split and merge by exactly the published rule\n"
               "  monitor=off         learn nothing from requests, and prefetch nothing (on)\n"
               "  planner=manual      move chunks only for 'adaptfs plan --apply' (auto)\n"
               "  prefetch=MINER|off  how to learn what to fetch ahead (probability-graph)\n"
               "  notify=PROGRAM      run PROGRAM EVENT DETAIL POOL MOUNTPOINT when something happens\n"
               "  rescue              read-only, with whatever drives are left\n"
               "  force               allow writing with only half of the drives",
    .options =
        (const struct cli_option[]){
            {"foreground", 'f', NULL, "stay in the foreground until it is unmounted"},
            {"options", 'o', "OPTIONS", "mount options, separated by commas"},
            {0},
        },
    .run = run,
};
