#include "fs/mount/replay.h"

#include "fs/log/scan.h"
#include "fs/meta/inode.h"
#include "fs/stripes/dirty.h"
#include "raid/pool/room.h"

struct replay {
    struct fs *fs;
    bool claims;
};

static int replay_stripe(const struct replay *replay, struct item item)
{
    struct stripe_key where = {key_id(item.key, 0), key_id(item.key, 1), 0};
    if (!item.value.bytes)
        return stripe_replace(replay->fs, where, NULL);
    struct record record;
    struct extent extents[MAX_PIECES];
    int result = record_decode(item.value, &record);
    for (unsigned i = result || !replay->claims ? 0 : stripe_extents_not_in(&record.stripe, NULL, extents);
         result == 0 && i-- > 0;)
        result = pool_claim(replay->fs->pool, extents[i]);
    return result ? result : stripe_replace(replay->fs, where, &record);
}

/* Replay counts the blocks afresh from the root on. A logged count may already include a later checkpoint's. */
static int replay_inode(struct fs *fs, struct item item)
{
    struct inode logged, present = {0};
    int result = inode_decode(key_id(item.key, 0), item.value, &logged);
    result = result ? result : inode_get(fs, logged.ino, &present);
    if (result != 0 && result != -ESTALE)
        return result;
    logged.blocks = present.blocks;
    inode_put(fs, &logged);
    return 0;
}

static int replay_item(const struct replay *replay, struct item item)
{
    struct fs *fs = replay->fs;
    if (item.key.bytes[0] == KEY_STRIPE)
        return replay_stripe(replay, item);
    if (item.key.bytes[0] == KEY_INODE)
        fs->next_ino = MAX(fs->next_ino, key_id(item.key, 0) + 1);
    if (item.key.bytes[0] == KEY_INODE && item.value.bytes)
        return replay_inode(fs, item);
    store_put_in(&fs->store, LAYER_ACTIVE, item);
    return 0;
}

static int replay_blocks(struct fs *fs, const struct log_blocks *blocks, struct page *const *pages)
{
    struct dirty *dirty;
    int result = dirty_get(fs, (struct stripe_key){blocks->ino, blocks->first_chunk, blocks->width}, &dirty);
    if (result != 0)
        return result;
    for (unsigned i = 0; i < blocks->count; i++)
        dirty_set_page(&fs->cache->active, dirty, blocks->first_block + i,
                       blocks->holes ? zero_page : page_hold(pages[i]));
    dirty_recount(fs, dirty);
    return 0;
}

static int replay_entry(void *state, const struct log_entry *entry, struct page *const *pages)
{
    const struct replay *replay = state;
    int result =
        entry->kind == LOG_ITEM ? replay_item(replay, entry->item) : replay_blocks(replay->fs, &entry->blocks, pages);
    return result ? result : replay->fs->store.failure;
}

int replay_log(struct fs *fs, bool claims)
{
    return log_scan(fs->pool, &fs->txg.summary.log, replay_entry, &(struct replay){.fs = fs, .claims = claims});
}

int replay_one(struct fs *fs, const struct log_entry *entry, struct page *const *pages)
{
    return replay_entry(&(struct replay){.fs = fs, .claims = true}, entry, pages);
}
