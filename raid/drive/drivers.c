/* The drivers that the program has. The host's takes any entry, so it comes last. */
#include "raid/drive/host.h"

const struct driver *const drivers[MAX_DRIVERS] = {
    &host_driver,
};
