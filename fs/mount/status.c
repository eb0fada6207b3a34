/* Reporting on the pool, and on the layout of its files. */
#include "fs/admin.h"

#include "fs/jobs/keeper.h"
#include "fs/learn/hooks.h"
#include "fs/meta/damage.h"
#include "fs/meta/inode.h"
#include "fs/meta/path.h"
#include "fs/names/tree_walk.h"
#include "fs/stripes/layout.h"
#include "fs/stripes/reserve.h"
#include "raid/pool/room.h"

enum { STRIPES_BETWEEN_PAUSES = 1024, BYTES_PER_EMPTY_FILE = 1024 };

static void describe_pool(struct pool *pool, struct fs_status *status)
{
    mutex_lock(&pool->lock);
    memcpy(status->pool_uuid, pool->root.pool_uuid, UUID_BYTES);
    struct health health = pool_health_locked(pool);
    status->too_few_drives = too_many_are_out(health) || health.suspended;
    status->is_waiting = health.suspended && !too_many_are_out(health) && !status->failure;
    for_each_member (member, health.members)
        status->drives[status->drive_count++] =
            (struct drive_status){.member = (unsigned)member,
                                  .record = pool_true_record(pool, (unsigned)member),
                                  .used_bytes = pool->members[member].space.used_blocks * BLOCK_BYTES,
                                  .is_slow = health.slow & MEMBER_BIT(member),
                                  .traffic = pool->members[member].traffic};
    mutex_unlock(&pool->lock);
}

/* What is in the cache, and has not taken its room yet. */
static uint64_t unplaced_bytes(const struct fs *fs)
{
    uint64_t cached = fs->cache->active.memory_bytes + fs->cache->frozen.memory_bytes,
             placed = atomic_load(&fs->cache->placed_bytes);
    return cached - MIN(placed, cached);
}

static void measure(struct fs *fs, uint64_t *capacity_bytes, uint64_t *free_bytes)
{
    struct inode root = {.policy.level = CHOOSE_AUTO};
    bool all_mirrored = inode_get(fs, ROOT_INO, &root) == 0 && root.policy.level == CHOOSE_RAID10;
    uint64_t unplaced = unplaced_bytes(fs); /* first, so that a stripe which is placed meanwhile is not missed */
    struct capacity capacity =
        pool_capacity(fs->pool, UINT64_MAX, all_mirrored ? 1 : inode_wanted_width(fs, &root), room_set_aside(fs));
    *capacity_bytes = capacity.total_chunks * CHUNK_BYTES;
    *free_bytes = capacity.free_chunks * CHUNK_BYTES - MIN(unplaced, capacity.free_chunks * CHUNK_BYTES);
}

static uint64_t count_damaged(struct fs *fs)
{
    enum { COUNT_AT_MOST = 10000 };
    struct key key = key_of(KEY_DAMAGED, 0);
    uint64_t count = 0;
    for (struct item item; count < COUNT_AT_MOST && store_next(&fs->store, &key, PREFIX_OF_KIND, &item) == 0;)
        count++;
    return count;
}

void fs_status(struct fs *fs, struct fs_status *status)
{
    mutex_lock(&fs->lock);
    *status = (struct fs_status){.mounted = true,
                                 .writable = fs->writable,
                                 .failure = fs->writable ? fs_failure(fs) : 0,
                                 .index_is_full = fs->store.index_is_full,
                                 .index_is_temporary = fs->store.index_is_temporary,
                                 .index_is_rebuilding = store_lacks_index(&fs->store),
                                 .rolled_back = fs->store.index_history == INDEX_WAS_AHEAD,
                                 .dirty_bytes = fs->cache->active.memory_bytes + fs->cache->frozen.memory_bytes,
                                 .totals = fs->txg.summary.totals,
                                 .jobs = fs->jobs,
                                 .learning = learning_status(fs),
                                 .overwrites = fs->cache->overwrites};
    status->jobs.resync.blocks_done += route_blocks_done(&fs->keeper->route);
    status->totals.damaged_files = count_damaged(fs);
    measure(fs, &status->capacity_bytes, &status->free_bytes);
    describe_pool(fs->pool, status);
    status->has_lost_metadata = next_damaged(fs, ROOT_INO) == ROOT_INO;
    for (struct drive_status *drive = status->drives; drive < status->drives + status->drive_count; drive++)
        drive->missed_by_scrub = fs->keeper->scrub_missed & MEMBER_BIT(drive->member);
    mutex_unlock(&fs->lock);
}

int fs_list_damaged(struct fs *fs, path_visitor *visit, void *state)
{
    struct key key = key_of(KEY_DAMAGED, 0);
    struct item item;
    char path[PATH_MAX];
    int result = op_begin(fs, OP_READ);
    while (result == 0 && (result = store_next(&fs->store, &key, PREFIX_OF_KIND, &item)) == 0) {
        inode_path(fs, key_id(item.key, 0), path);
        result = visit(state, path) ? 0 : -ENOENT;
        let_others_in(fs);
    }
    return op_end(fs, result == -ENOENT ? 0 : result);
}

static void describe_from_summary(struct pool *pool, const struct summary *summary, struct fs_status *status)
{
    *status = (struct fs_status){.totals = summary->totals, .jobs = summary->jobs};
    for_each_member (member, pool->root.members) {
        struct space *space = &pool->members[member].space;
        space->used_blocks = MIN(summary->used_blocks[member], space->slots * CHUNK_BLOCKS);
        space->used_slots = DIVIDE_UP(space->used_blocks, CHUNK_BLOCKS);
    }
    struct capacity capacity = pool_capacity(pool, UINT64_MAX, default_width(pool), 0);
    status->capacity_bytes = capacity.total_chunks * CHUNK_BYTES;
    status->free_bytes = capacity.free_chunks * CHUNK_BYTES;
    describe_pool(pool, status);
}

int fs_status_offline(int pool_directory, unsigned timeout_ms, struct fs_status *status, struct error *error)
{
    struct pool *pool;
    struct summary summary;
    int result = pool_open(pool_directory, &(struct pool_options){.timeout_ms = timeout_ms}, &pool, error);
    if (result != 0)
        return result;
    if (summary_decode(pool->root.payload, pool->root.payload_bytes, &summary) != 0)
        result = FAIL(error, EUCLEAN, "the pool's root is inconsistent");
    else
        describe_from_summary(pool, &summary, status);
    pool_close(pool);
    return result;
}

void fs_statfs(struct fs *fs, struct statvfs *room)
{
    uint64_t capacity_bytes, free_bytes;
    mutex_lock(&fs->lock);
    measure(fs, &capacity_bytes, &free_bytes);
    *room = (struct statvfs){.f_bsize = BLOCK_BYTES,
                             .f_frsize = BLOCK_BYTES,
                             .f_blocks = capacity_bytes / BLOCK_BYTES,
                             .f_bfree = free_bytes / BLOCK_BYTES,
                             .f_bavail = free_bytes / BLOCK_BYTES,
                             .f_files = fs->txg.summary.totals.inodes + free_bytes / BYTES_PER_EMPTY_FILE,
                             .f_ffree = free_bytes / BYTES_PER_EMPTY_FILE,
                             .f_favail = free_bytes / BYTES_PER_EMPTY_FILE,
                             .f_namemax = MAX_NAME_BYTES};
    mutex_unlock(&fs->lock);
}

static int store_what_is_dirty(struct fs *fs)
{
    bool dirty = fs->cache->active.stripes.count > 0 || fs->cache->frozen.stripes.count > 0;
    return dirty && !fs_failure(fs) ? wait_for_checkpoint(fs) : 0;
}

static int visit_stripes(struct fs *fs, uint64_t ino, uint64_t first_chunk, stripe_visitor *visit, void *state)
{
    struct key key = key_of_pair(KEY_STRIPE, ino, MIN(first_chunk, MAX_ID));
    struct record record;
    struct item item;
    int result;
    for (unsigned count = 1; (result = store_next(&fs->store, &key, PREFIX_OF_INODE, &item)) == 0; count++) {
        if ((result = record_decode(item.value, &record)) != 0 ||
            !visit(state, key_id(item.key, 1), &record, media_of(fs, &record.stripe)))
            break;
        if (count % STRIPES_BETWEEN_PAUSES == 0)
            let_others_in(fs);
    }
    return result == -ENOENT ? 0 : result;
}

int fs_layout(struct fs *fs, uint64_t ino, uint64_t first_chunk, struct fs_layout *layout, stripe_visitor *visit,
              void *state)
{
    struct inode inode;
    mutex_lock(&fs->lock);
    int result = first_chunk == 0 ? store_what_is_dirty(fs) : 0;
    result = result ? result : inode_get(fs, ino, &inode);
    if (result == 0) {
        *layout = (struct fs_layout){
            inode.policy, S_ISDIR(inode.mode), inode.size, {*costs_for(fs, MEDIA_HDD), *costs_for(fs, MEDIA_SSD)}};
        result = visit_stripes(fs, ino, first_chunk, visit, state);
    }
    return op_end(fs, result);
}

static void add_pieces(const struct stripe *stripe, struct drive_contents by_member[MAX_MEMBERS])
{
    struct piece pieces[MAX_PIECES];
    for (unsigned i = 0, count = stripe_pieces(stripe, pieces); i < count; i++) {
        struct drive_contents *drive = &by_member[place_member(pieces[i].extent.start)];
        *(pieces[i].is_parity             ? &drive->parity_bytes
          : stripe->level == LEVEL_MIRROR ? &drive->mirrored_bytes
                                          : &drive->striped_bytes) += (uint64_t)pieces[i].extent.blocks * BLOCK_BYTES;
    }
}

int fs_drive_contents(struct fs *fs, struct drive_contents by_member[MAX_MEMBERS])
{
    struct key key = key_of(KEY_STRIPE, 0);
    struct record record;
    struct item item;
    memset(by_member, 0, MAX_MEMBERS * sizeof *by_member);
    mutex_lock(&fs->lock);
    int result = store_what_is_dirty(fs);
    for (unsigned count = 1; result == 0 && (result = store_next(&fs->store, &key, PREFIX_OF_KIND, &item)) == 0;
         count++) {
        result = fs->interrupted ? -EINTR : record_decode(item.value, &record);
        if (result == 0)
            add_pieces(&record.stripe, by_member);
        if (count % STRIPES_BETWEEN_PAUSES == 0)
            let_others_in(fs);
    }
    return op_end(fs, result == -ENOENT ? 0 : result);
}

struct level_sums {
    uint64_t *bytes, size;
};

static bool add_stripe_bytes(void *state, uint64_t first_chunk, const struct record *record, enum media media)
{
    struct level_sums *sums = state;
    (void)media;
    for (unsigned chunk = 0; chunk < record->stripe.width; chunk++) {
        uint64_t start = MIN((first_chunk + chunk) * CHUNK_BYTES, sums->size);
        sums->bytes[record->stripe.level] +=
            MIN((uint64_t)record->stripe.chunks[chunk].blocks * BLOCK_BYTES, sums->size - start);
    }
    return true;
}

static int add_file_bytes(struct fs *fs, struct inode *inode, void *bytes)
{
    return S_ISREG(inode->mode)
               ? visit_stripes(fs, inode->ino, 0, add_stripe_bytes, &(struct level_sums){bytes, inode->size})
               : 0;
}

int fs_bytes_by_level(struct fs *fs, uint64_t ino, uint64_t bytes[2])
{
    bytes[LEVEL_PARITY] = bytes[LEVEL_MIRROR] = 0;
    mutex_lock(&fs->lock);
    int result = store_what_is_dirty(fs);
    return op_end(fs, result ? result : tree_walk(fs, ino, OP_READ, add_file_bytes, bytes));
}
