/* A pool's directory, for the commands that open its drives themselves. The caller closes what it opens. */
#pragma once

#include "fs/admin.h"

#define INDEX_DIRECTORY ".adaptfs"

struct uuid_text {
    char text[37];
};

struct uuid_text format_uuid(const uint8_t uuid[UUID_BYTES]);

/* Returns a descriptor. Refuses a directory that a pool is mounted over. */
int open_pool_directory(const char *path, struct error *error);

/*
 * Calls `attempt` until it returns something other than -EBUSY. It waits while the last daemon is closing the drives,
 * and refuses at once, naming the mountpoint, if the pool is still mounted.
 */
int once_drives_are_free(int pool_directory, int (*attempt)(void *state, struct error *error), void *state,
                         struct error *error);

/* Gives an entry that is a directory a container, if it has none. A `size_bytes` of 0 takes the default or what is
 * there. */
int make_container(int pool_directory, const char *name, uint64_t size_bytes, bool *made, struct error *error);
/* What a container gets by default, on a filesystem that `sharers` containers are to be made on. */
uint64_t default_container_bytes(uint64_t free_bytes, unsigned sharers);
