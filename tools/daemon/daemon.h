/* The life of a mount's process, from opening the drives to closing them. */
#pragma once

#include "tools/daemon/options.h"

/* In the background, returns once the mount is usable. Returns the exit status, having printed any error. */
int daemon_run(const char *pool, const char *mountpoint, const struct mount_options *options, bool foreground);
