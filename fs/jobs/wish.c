#include "fs/jobs/wish.h"

#include "fs/jobs/keeper.h"
#include "fs/stripes/reserve.h"

int wish_for(struct fs *fs, struct stripe_key where, bool grows, struct dirty **dirty)
{
    if (!dirty_find(&fs->cache->active, where.ino, where.first_chunk) && !has_room(fs, where.width, grows))
        return -ENOSPC;
    int result = dirty_get(fs, where, dirty);
    if (result == 0)
        dirty_recount(fs, *dirty);
    return result;
}

unsigned wishes_per_step(const struct fs *fs)
{
    return users_are_busy(fs) && !fs->keeper->hurry && !fs->meta->demand.room_wanted ? MAX_WISHES / 8 : MAX_WISHES;
}
