/*
 * Private to this folder: keeping the kernel's cache right.
 *
 * The kernel caches a directory's listing, and one that is under way looks for its offset there. That offset is not
 * there if the directory has grown or lost that entry since. The kernel should then ask the daemon, but if the cache
 * fills its last page exactly, it ends the listing early. So each listing is followed as it fills the cache, and a
 * cache that is of such a size, or may be, is dropped.
 *
 * Safe from any thread. The table of listings is the process's, and has its own lock.
 */
#pragma once

#include "fs/fuse/operations.h"

/* Has the kernel write back and drop its pages of a range, and forget the attributes. False if it cannot now. */
bool invalidate(struct served *served, fuse_ino_t ino, off_t offset, off_t length);

/* How far a listing has got. */
struct cache_fill {
    fuse_ino_t directory; /* 0 if the listing has not been followed from its start */
    uint64_t offset;
    size_t last_page_bytes;
};

/* For one request: begin, add each entry of the reply, and end before it is sent. */
struct cache_fill cache_fill_begin(fuse_ino_t directory, uint64_t offset);
void cache_fill_add(struct cache_fill *fill, fuse_req_t request, const char *name, uint64_t offset);
void cache_fill_end(struct served *served, fuse_ino_t directory, const struct cache_fill *fill, bool is_complete);
