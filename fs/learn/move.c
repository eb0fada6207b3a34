#include "fs/learn/move.h"

#include "fs/jobs/wish.h"
#include "fs/meta/inode.h"
#include "fs/stripes/operation.h"
#include "fs/txg/checkpoint.h"

int find_stored_chunk(struct fs *fs, uint64_t ino, uint64_t chunk, struct stripe_key *where, struct record *record)
{
    struct inode inode;
    int result = ino <= MAX_ID ? inode_get(fs, ino, &inode) : -ENOENT;
    if (result != 0)
        return result == -ESTALE ? -ENOENT : result;
    if (!S_ISREG(inode.mode) || chunk >= DIVIDE_UP(inode.size, CHUNK_BYTES))
        return -ENOENT;
    *where = stripe_at(&inode, chunk);
    if ((result = record_get(fs, LAYER_ACTIVE, *where, record)) != 0)
        return result;
    const struct stripe *stripe = &record->stripe;
    return stripe->width == where->width && stripe->chunks[chunk - where->first_chunk].blocks ? 0 : -ENOENT;
}

int wish_move(struct fs *fs, struct chunk_move move)
{
    if (!place_is_valid(move.target) || !(pool_health(fs->pool).members & MEMBER_BIT(place_member(move.target))))
        return -EINVAL;
    struct stripe_key where;
    struct record record;
    struct dirty *dirty;
    int result = find_stored_chunk(fs, move.ino, move.chunk, &where, &record);
    if (result != 0 || (result = wish_for(fs, where, true, &dirty)) != 0)
        return result;
    unsigned index = (unsigned)(move.chunk - where.first_chunk);
    dirty->wish.steered |= (chunk_set)(1U << index);
    dirty->wish.exact |= (chunk_set)((unsigned)move.exact << index);
    dirty->wish.afresh |= (chunk_set)((unsigned)move.afresh << index);
    dirty->wish.targets[index] = move.target;
    return 0;
}

int fs_move_chunk(struct fs *fs, struct chunk_move move)
{
    mutex_lock(&fs->lock);
    int result = turn_take(fs);
    if (result != 0)
        return op_end(fs, result);
    result = fs_failure(fs);
    result = result ? result : wish_move(fs, move);
    result = result ? result : checkpoint(fs);
    turn_give(fs);
    return op_end(fs, result);
}
