/* The options of a mount: ours, those for libfuse, and those of mount(8) that mean nothing here. No state. */
#pragma once

#include "fs/fs.h"

#include <limits.h>

enum { MAX_FUSE_OPTIONS_BYTES = 2048 };

struct mount_options {
    struct fs_options fs;
    char index[PATH_MAX], notify[PATH_MAX]; /* empty if not given */
    char fuse[MAX_FUSE_OPTIONS_BYTES];
    bool nosymfollow;
};

/* Adds a list, separated by commas, to the options. Stops with -ENOTSUP at one that nobody knows. */
int mount_options_parse(const char *list, struct mount_options *options, struct error *error);
/* As strsep at commas, but for those between double quotes. */
char *mount_options_next(char **rest);
