#include "fs/fuse/kernel_cache.h"

#include "raid/util/os.h"

#include <unistd.h>

enum { FOLLOWED_LISTINGS = 251 };

static struct mutex fills_lock;
static struct cache_fill fills[FOLLOWED_LISTINGS];

bool invalidate(struct served *served, fuse_ino_t ino, off_t offset, off_t length)
{
    thread_will_wait();
    bool done = served->invalidators++ < MAX_INVALIDATORS && !served->stopping && !served->is_unattended &&
                fuse_lowlevel_notify_inval_inode(served->fuse, ino, offset, length) == 0;
    served->invalidators--;
    return done;
}

struct cache_fill cache_fill_begin(fuse_ino_t directory, uint64_t offset)
{
    if (offset == 0)
        return (struct cache_fill){.directory = directory};
    struct cache_fill fill = {0}, *slot = &fills[directory % FOLLOWED_LISTINGS];
    mutex_lock(&fills_lock);
    if (slot->directory == directory && slot->offset == offset) {
        fill = *slot;
        slot->directory = 0;
    }
    mutex_unlock(&fills_lock);
    return fill;
}

/* The kernel keeps entries without their attributes, and never across the end of a page. */
void cache_fill_add(struct cache_fill *fill, fuse_req_t request, const char *name, uint64_t offset)
{
    size_t bytes = fuse_add_direntry(request, NULL, 0, name, NULL, 0);
    fill->last_page_bytes =
        bytes + (fill->last_page_bytes + bytes <= (size_t)getpagesize() ? fill->last_page_bytes : 0);
    fill->offset = offset;
}

/* Returns the directory of the listing that had to make room, or 0. */
static fuse_ino_t keep_following(const struct cache_fill *fill)
{
    struct cache_fill *slot = &fills[fill->directory % FOLLOWED_LISTINGS];
    mutex_lock(&fills_lock);
    fuse_ino_t displaced = slot->directory;
    *slot = *fill;
    mutex_unlock(&fills_lock);
    return displaced;
}

void cache_fill_end(struct served *served, fuse_ino_t directory, const struct cache_fill *fill, bool is_complete)
{
    bool is_unsafe = !fill->directory || (is_complete && fill->last_page_bytes == (size_t)getpagesize());
    fuse_ino_t dropped = is_unsafe ? directory : is_complete ? 0 : keep_following(fill);
    /* The kernel gives up the whole of a cache whose first page has gone. */
    if (dropped)
        (void)invalidate(served, dropped, 0, 1);
}
