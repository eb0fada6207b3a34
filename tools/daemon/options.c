#include "tools/daemon/options.h"

#include "fs/fuse/session.h"
#include "policy/miners/miner.h"
#include "raid/util/os.h"
#include "tools/cli/units.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum { NOT_OURS = 1, MAX_TIMEOUT_S = 86400 };

static bool is_one_of(const char *word, const char *const *names, size_t count)
{
    return parse_word(word, names, (int)count) >= 0;
}

static bool means_nothing_here(const char *key)
{
    static const char *const names[] = {
        "defaults",   "auto",    "noauto",  "nofail",     "user",     "users",      "nouser",     "owner",
        "group",      "_netdev", "comment", "nodiratime", "diratime", "lazytime",   "nolazytime", "iversion",
        "noiversion", "silent",  "loud",    "nomand",     "acl",      "user_xattr", "norelatime", "nostrictatime",
        "mand",       "nousers", "noowner", "nogroup",    "helper",   "uhelper",    "seclabel"};
    return !strncmp(key, "x-", 2) || is_one_of(key, names, COUNT_OF(names));
}

/* mount(8) drops these where SELinux is off, so that one fstab suits both cases. */
static bool is_unused_context(const char *key)
{
    static const char *const names[] = {"context", "fscontext", "defcontext", "rootcontext"};
    return is_one_of(key, names, COUNT_OF(names)) && access("/sys/fs/selinux/enforce", F_OK) != 0;
}

/* The daemon leaves its directory, so a path must not depend on that. */
static int set_path(const char *key, const char *value, char path[PATH_MAX], struct error *error)
{
    char directory[PATH_MAX] = "";
    if (!*value || (*value != '/' && !getcwd(directory, sizeof directory)) ||
        snprintf(path, PATH_MAX, "%s%s%s", directory, *directory ? "/" : "", value) >= PATH_MAX)
        return FAIL(error, EINVAL, "%s needs a path", key);
    return 0;
}

static int set_rebuild(const char *value, enum rebuild_pace *pace, struct error *error)
{
    static const char *const names[] = {
        [REBUILD_NORMAL] = "normal", [REBUILD_GENTLE] = "gentle", [REBUILD_URGENT] = "urgent"};
    int found = parse_word(value, names, COUNT_OF(names));
    if (found < 0)
        return FAIL(error, EINVAL, "rebuild must be gentle, normal or urgent, not '%s'", value);
    *pace = (enum rebuild_pace)found;
    return 0;
}

static int set_value(const char *key, const char *value, struct mount_options *options, struct error *error)
{
    struct fs_options *fs = &options->fs;
    double seconds;
    if (!strcmp(key, "index"))
        return set_path(key, value, options->index, error);
    if (!strcmp(key, "notify"))
        return set_path(key, value, options->notify, error);
    if (!strcmp(key, "rebuild"))
        return set_rebuild(value, &fs->rebuild, error);
    if (!strcmp(key, "cache")) {
        if (!parse_size(value, &fs->cache_bytes) || fs->cache_bytes < MIN_CACHE_BYTES || fs->cache_bytes > 1ULL << 40)
            return FAIL(error, EINVAL, "cache must be a size from 8M to 1T, such as 256M, not '%s'", value);
    } else if (!strcmp(key, "scoring")) {
        fs->paper_scoring = !strcasecmp(value, "paper");
        if (!fs->paper_scoring && strcasecmp(value, "default") != 0)
            return FAIL(error, EINVAL, "scoring must be paper or default, not '%s'", value);
    } else if (!strcmp(key, "monitor")) {
        fs->no_monitor = !strcasecmp(value, "off");
        if (!fs->no_monitor && strcasecmp(value, "on") != 0)
            return FAIL(error, EINVAL, "monitor must be on or off, not '%s'", value);
    } else if (!strcmp(key, "planner")) {
        fs->manual_planner = !strcasecmp(value, "manual");
        if (!fs->manual_planner && strcasecmp(value, "auto") != 0)
            return FAIL(error, EINVAL, "planner must be auto or manual, not '%s'", value);
    } else if (!strcmp(key, "prefetch")) {
        fs->prefetch_miner = miner_kind_named(value);
        if (!fs->prefetch_miner && strcasecmp(value, "off") != 0)
            return FAIL(error, EINVAL, "prefetch must be off or a miner, such as %s, not '%s'",
                        fs_default_options().prefetch_miner->name, value);
    } else if (!strcmp(key, "timeout")) {
        if (!parse_number(value, 0.1, MAX_TIMEOUT_S, &seconds))
            return FAIL(error, EINVAL, "timeout must be a number of seconds from 0.1 to %d, not '%s'", MAX_TIMEOUT_S,
                        value);
        fs->timeout_ms = (unsigned)(seconds * 1000);
    } else if (!strcmp(key, "patience")) {
        if (!parse_number(value, 0.1, MAX_TIMEOUT_S, &seconds))
            return FAIL(error, EINVAL, "patience must be a number of seconds from 0.1 to %d, not '%s'", MAX_TIMEOUT_S,
                        value);
        fs->patience_ms = (unsigned)(seconds * 1000);
    } else if (!strcmp(key, "cold_after")) {
        if (!parse_number(value, 0, INT_MAX, &seconds))
            return FAIL(error, EINVAL, "cold_after must be a number of seconds, not '%s'", value);
        fs->cold_after_s = (unsigned)seconds;
    } else {
        return NOT_OURS;
    }
    return 0;
}

/* Returns what libfuse is to be given for the flag, if anything. */
static const char *set_flag(const char *flag, struct mount_options *options)
{
    struct fs_options *fs = &options->fs;
    if (!strcmp(flag, "nosymfollow") || !strcmp(flag, "symfollow")) {
        options->nosymfollow = *flag == 'n';
        return NULL;
    }
    if (!strcmp(flag, "force")) {
        fs->force = true;
        return NULL;
    }
    if (!strcmp(flag, "ro") || !strcmp(flag, "rescue") || !strcmp(flag, "rw")) {
        fs->read_only = strcmp(flag, "rw") != 0;
        return NULL; /* the kernel is told once it is known whether the pool can be written */
    }
    if (!strcmp(flag, "noatime")) {
        fs->atime = ATIME_NEVER;
    } else if (!strcmp(flag, "relatime") || !strcmp(flag, "atime") || !strcmp(flag, "strictatime")) {
        fs->atime = *flag == 's' ? ATIME_ALWAYS : ATIME_RELATIVE;
        return NULL;
    }
    return flag;
}

/* libfuse knows no quotes, and hands them on to the kernel. It wants a backslash before a comma. */
static int pass_to_libfuse(const char *option, struct mount_options *options, struct error *error)
{
    size_t start = strlen(options->fuse), end = start;
    if (start + 1 + 2 * strlen(option) >= sizeof options->fuse)
        return FAIL(error, EINVAL, "too many mount options");
    if (start > 0)
        options->fuse[end++] = ',';
    const char *escaped = options->fuse + end;
    for (const char *at = option; *at; at++) {
        if (*at == ',' || *at == '\\')
            options->fuse[end++] = '\\';
        options->fuse[end++] = *at;
    }
    options->fuse[end] = '\0';
    if (session_takes_option(escaped))
        return 0;
    options->fuse[start] = '\0';
    return FAIL(error, ENOTSUP, "unknown mount option '%s'", option);
}

static bool has_open_quote(const char *option)
{
    bool is_open = false;
    for (; *option; option++)
        is_open ^= *option == '"';
    return is_open;
}

static int parse_one(char *option, struct mount_options *options, struct error *error)
{
    if (has_open_quote(option))
        return FAIL(error, EINVAL, "a quote is not closed in '%s'", option);
    char *equals = option + strcspn(option, "=");
    bool has_value = *equals;
    *equals = '\0';
    for (char *at = option; *at; at++)
        *at = (char)tolower((unsigned char)*at);
    if (means_nothing_here(option) || is_unused_context(option))
        return 0;
    int result = set_value(option, has_value ? equals + 1 : "", options, error);
    if (result != NOT_OURS)
        return result;
    if (!strcmp(option, "fsname") || !strcmp(option, "subtype"))
        return FAIL(error, EINVAL, "%s cannot be changed: the other commands find the mount by it", option);
    /* libfuse takes it, and ends the session once the kernel has mounted. */
    if (!strcmp(option, "max_read"))
        return FAIL(error, EINVAL, "max_read cannot be changed: the filesystem sets the size of its requests");
    *equals = has_value ? '=' : '\0';
    const char *passed = has_value ? option : set_flag(option, options);
    return passed ? pass_to_libfuse(passed, options, error) : 0;
}

char *mount_options_next(char **rest)
{
    char *option = *rest, *end = option;
    if (!option)
        return NULL;
    for (bool is_quoted = false; *end && (is_quoted || *end != ','); end++)
        is_quoted ^= *end == '"';
    *rest = *end ? end + 1 : NULL;
    *end = '\0';
    return option;
}

int mount_options_parse(const char *list, struct mount_options *options, struct error *error)
{
    char *copy = strdup(list), *rest = copy;
    int result = copy ? 0 : FAIL(error, ENOMEM, "out of memory");
    for (char *option; result == 0 && (option = mount_options_next(&rest));) {
        option += strspn(option, " ");
        result = *option ? parse_one(option, options, error) : 0;
    }
    free(copy);
    return result;
}
