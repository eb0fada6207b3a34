#include "fs/file/truncate.h"

#include "fs/file/write.h"
#include "fs/format/kinds.h"
#include "fs/meta/inode.h"
#include "fs/meta/references.h"

enum { STRIPES_PER_STEP = 512, CHECKPOINT_AFTER_STRIPES = 64 };

static uint64_t first_chunk_beyond(const struct inode *inode, uint64_t size)
{
    return size ? stripe_end_block(stripe_at(inode, (size - 1) / CHUNK_BYTES)) / CHUNK_BLOCKS : 0;
}

static void start_truncating(struct fs *fs, struct inode *inode)
{
    struct key key = key_of(KEY_TRUNCATION, inode->ino);
    inode->truncating = true;
    store_put_number(&fs->store, &key, first_chunk_beyond(inode, inode->size));
    inode_put(fs, inode);
}

static int try_set_size(struct fs *fs, struct change *change, uint64_t ino, uint64_t size)
{
    struct inode inode;
    int result = change_begin(fs, ino, &inode);
    if (result != 0)
        return result;
    bool shrinks = size <= inode.size;
    uint64_t stripe_end = first_chunk_beyond(&inode, size) * CHUNK_BYTES;
    if (shrinks && size < stripe_end && (result = change_bytes(fs, change, &inode, size, stripe_end, NULL)) != 0)
        return result;
    /* The size must never be logged without the zeros after it, or growing the file would bring old bytes back. */
    file_must_log(fs, ino);
    inode.size = size;
    if (shrinks)
        start_truncating(fs, &inode);
    else
        inode_put(fs, &inode);
    return 0;
}

int set_size(struct fs *fs, uint64_t ino, uint64_t size)
{
    struct change change = {0};
    int result = size > MAX_FILE_BYTES ? -EFBIG : -ERETRY;
    while (result == -ERETRY)
        result = try_set_size(fs, &change, ino, size);
    change_release(&change);
    return result;
}

static int delete_items(struct fs *fs, enum key_kind kind, uint64_t ino)
{
    struct key key = key_of(kind, ino), found;
    struct item item;
    int result;
    /* A lookup is cheaper than a scan, where the inode's number is the whole key. */
    if (key_kinds[kind].ids == 1 && !key_kinds[kind].has_name) {
        if ((result = store_get(&fs->store, &key, &item.value)) == 0)
            store_delete(&fs->store, &key);
        return result == -ENOENT ? 0 : result;
    }
    while ((result = store_next(&fs->store, &key, PREFIX_OF_INODE, &item)) == 0) {
        key_set(&found, item.key);
        store_delete(&fs->store, &found);
    }
    return result == -ENOENT ? 0 : result;
}

static int delete_inode(struct fs *fs, const struct inode *inode)
{
    int result = 0;
    for (enum key_kind kind = KEY_SPACE; result == 0 && kind < KEY_KINDS; kind++)
        result = key_kinds[kind].is_deleted_with_inode ? delete_items(fs, kind, inode->ino) : 0;
    return result;
}

static int remove_stripes(struct fs *fs, const struct inode *inode, uint64_t *chunk)
{
    for (unsigned count = 0; count < STRIPES_PER_STEP; count++) {
        int result = next_stripe(fs, inode->ino, *chunk, chunk);
        if (result != 0)
            return result == -ENOENT ? 0 : result;
        result = stripe_replace(fs, (struct stripe_key){inode->ino, *chunk, 0}, NULL);
        if (result != 0)
            return result;
        ++*chunk;
        if (count == CHECKPOINT_AFTER_STRIPES)
            request_checkpoint(fs); /* so that df shows the room soon */
    }
    return -EMORE;
}

static bool is_doomed(const struct fs *fs, const struct inode *inode)
{
    return inode->links == 0 && !is_referenced(fs, inode->ino);
}

int truncate_some(struct fs *fs, uint64_t ino)
{
    struct key key = key_of(KEY_TRUNCATION, ino);
    struct inode inode;
    int result = inode_get(fs, ino, &inode);
    if (result != 0)
        return result;
    bool doomed = is_doomed(fs, &inode);
    uint64_t chunk = 0;
    if (doomed && (inode.size > 0 || !inode.truncating))
        inode.size = 0;
    else if (!inode.truncating || (result = store_get_number(&fs->store, &key, &chunk)) != 0)
        return result;
    inode.truncating = true;
    result = remove_stripes(fs, &inode, &chunk);
    if (result == 0 && doomed)
        return delete_inode(fs, &inode);
    inode.truncating = result != 0;
    if (inode.truncating || inode.links == 0)
        store_put_number(&fs->store, &key, chunk);
    else
        store_delete(&fs->store, &key);
    inode_put(fs, &inode);
    return result;
}

static void leave_to_keeper(struct fs *fs)
{
    fs->meta->demand.truncations_due = true;
    wake_keeper(fs);
}

int truncate_all(struct fs *fs, uint64_t ino)
{
    int result;
    while ((result = truncate_some(fs, ino)) == -EMORE) {
        let_others_in(fs);
        if ((result = op_continue(fs, OP_CHANGE)) != 0) {
            leave_to_keeper(fs);
            break;
        }
    }
    return result;
}

void inode_unreferenced(struct fs *fs, uint64_t ino)
{
    if (fs_failure(fs))
        return;
    if (metadata_is_backed_up(fs) || fs->meta->gated_ino == ino || truncate_some(fs, ino) != 0)
        leave_to_keeper(fs);
}

void inode_orphaned(struct fs *fs, uint64_t ino)
{
    struct key key = key_of(KEY_TRUNCATION, ino);
    struct span value;
    if (store_get(&fs->store, &key, &value) == -ENOENT)
        store_put_number(&fs->store, &key, 0);
    if (!is_referenced(fs, ino))
        inode_unreferenced(fs, ino);
}

int truncate_step(struct fs *fs)
{
    struct key key = key_of(KEY_TRUNCATION, 0);
    struct item item;
    int result, steps = 0;
    while ((result = store_next(&fs->store, &key, PREFIX_OF_KIND, &item)) == 0) {
        struct inode inode;
        uint64_t ino = key_id(item.key, 0);
        if (inode_get(fs, ino, &inode) != 0 || (!inode.truncating && !is_doomed(fs, &inode)))
            continue;
        result = truncate_some(fs, ino);
        if (result != 0 || ++steps == STRIPES_PER_STEP)
            return result == -EMORE ? 0 : result;
    }
    fs->meta->demand.truncations_due = false;
    return result == -ENOENT ? 0 : result;
}
