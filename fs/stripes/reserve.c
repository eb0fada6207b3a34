#include "fs/stripes/reserve.h"

#include "raid/pool/room.h"

/* Three slots on drives that were not chosen for being the emptiest can cost three triples. */
enum { TRIPLES_PER_CHUNK = 3, CHECKPOINT_TRIPLES = 4, GROWTH_MARGIN_TRIPLES = 12, FUTILE_WAITS = 3 };

static uint64_t checkpoint_triples(const struct fs *fs)
{
    uint64_t bytes = fs->store.tables[LAYER_ACTIVE].memory_bytes + fs->store.tables[LAYER_FROZEN].memory_bytes;
    return CHECKPOINT_TRIPLES + 2 * bytes / CHUNK_BYTES;
}

/* Merging the runs needs as much again as they take. */
uint64_t room_set_aside(const struct fs *fs)
{
    return fs->txg.metadata_blobs * 9 / 8 + GROWTH_MARGIN_TRIPLES;
}

static bool fits(struct fs *fs, uint64_t triples, bool grows)
{
    if (grows && fs->store.index_is_full)
        return false;
    return pool_has_room(fs->pool, triples + (grows ? room_set_aside(fs) : 0), grows ? ABOVE_RESERVE : INTO_RESERVE);
}

bool has_room(struct fs *fs, unsigned chunks, bool grows)
{
    uint64_t promised = fs->cache->active.reserved_chunks + fs->cache->frozen.reserved_chunks + chunks;
    /* One overwrite at a time can always go ahead. More must leave the room that a merge of the runs counts on. */
    uint64_t merge_triples = !grows && promised > chunks ? fs->txg.metadata_blobs : 0;
    return fits(fs, promised * TRIPLES_PER_CHUNK + checkpoint_triples(fs) + merge_triples, grows);
}

static bool may_free_something(const struct fs *fs)
{
    return checkpoint_is_running(fs) || fs->store.tables[LAYER_ACTIVE].rows.count > 0 ||
           fs->cache->active.stripes.count > 0 || fs->txg.holds_images;
}

int make_room(struct fs *fs, unsigned chunks, bool grows, unsigned *waits)
{
    bool would_fit_alone = fits(fs, (uint64_t)chunks * TRIPLES_PER_CHUNK + CHECKPOINT_TRIPLES, grows);
    if (!would_fit_alone && !fs->store.index_is_full && *waits <= FUTILE_WAITS && has_queued_before(fs, UINT64_MAX)) {
        fs->meta->demand.room_wanted = true;
        wake_keeper(fs);
        int result = 0;
        while (fs->meta->demand.room_wanted && (result = fs_obstacle(fs)) == 0)
            wait_for_change(fs);
        *waits += !fs->meta->demand.room_was_made;
        return result ? result : fs_failure(fs);
    }
    if (!would_fit_alone && !fs->meta->demand.truncations_due && (!may_free_something(fs) || ++*waits > FUTILE_WAITS))
        return -ENOSPC;
    return wait_for_checkpoint(fs);
}
