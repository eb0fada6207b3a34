#include "fs/stripes/draft.h"

#include "fs/meta/inode.h"

int draft_begin(struct fs *fs, enum layer layer, struct shaper *shaper, const struct dirty *dirty, struct draft *draft,
                struct stripe_update *update)
{
    int result = inode_get_from(fs, layer, dirty->where.ino, &draft->inode);
    if (result != 0)
        return result;
    result = record_get(fs, layer, dirty->where, &draft->old);
    if (result != 0 && result != -ENOENT)
        return result;
    draft->has_old = result == 0;
    memset(update, 0, sizeof *update);
    update->old = draft->has_old ? &draft->old.stripe : NULL;
    update->width = dirty->where.width;
    update->shape = choose_shape(fs, shaper, &draft->inode, dirty, draft->has_old ? &draft->old : NULL, &draft->record);
    return 0;
}

int drafts_write(struct fs *fs, struct stripe_update *updates, size_t count, uint64_t generation)
{
    for (size_t i = 0; i < count; i++)
        updates[i].placed_bytes = &fs->cache->placed_bytes;
    mutex_unlock(&fs->lock);
    int result = stripes_update(fs->pool, updates, count, generation);
    mutex_lock(&fs->lock);
    for (size_t i = 0; i < count; i++)
        atomic_fetch_sub(&fs->cache->placed_bytes, updates[i].fresh_bytes);
    return result;
}

void draft_finish(struct fs *fs, struct draft *draft, const struct stripe_update *update)
{
    draft->record.stripe = update->stripe;
    finish_record(fs, &draft->inode, &update->shape, draft->has_old ? &draft->old : NULL, &draft->record);
}
