#include "fs/jobs/wish.h"

#include "fs/data/reserve.h"
#include "fs/jobs/keeper.h"

int wish_for(struct fs *fs, struct stripe_key where, bool grows, struct dirty **dirty)
{
    if (!dirty_find(&fs->active, where.ino, where.first_chunk) && !has_room(fs, where.width, grows))
        return -ENOSPC;
    int result = dirty_get(fs, where, dirty);
    if (result == 0)
        dirty_settle(fs, *dirty);
    return result;
}

unsigned wishes_per_step(const struct fs *fs)
{
    return users_are_busy(fs) && !fs->upkeep.hurry && !fs->upkeep.room_wanted ? MAX_WISHES / 8 : MAX_WISHES;
}
