#include "fs/stripes/operation.h"

#include "fs/stripes/reserve.h"

int op_continue(struct fs *fs, enum operation kind)
{
    ASSERT_LOCKED(fs);
    if (kind == OP_READ)
        return 0;
    int result = fs_failure(fs);
    for (unsigned waits = 0; result == 0;) {
        if (metadata_is_backed_up(fs)) {
            request_checkpoint(fs);
            if ((result = fs_obstacle(fs)) == 0)
                wait_for_change(fs);
            result = result ? result : fs_failure(fs);
        } else if (has_room(fs, 0, kind == OP_GROW)) {
            break;
        } else if (kind == OP_GROW) {
            result = make_room(fs, 0, true, &waits);
        } else {
            return wait_for_checkpoint(fs);
        }
    }
    return result;
}

int op_begin(struct fs *fs, enum operation kind)
{
    mutex_lock(&fs->lock);
    return op_continue(fs, kind);
}

int op_end(struct fs *fs, int result)
{
    ASSERT_LOCKED(fs);
    if (fs->store.has_changes || fs->cache->active.stripes.count > 0)
        fs_note_change(fs);
    result = fs->store.failure || store_lookup_has_failed(&fs->store) ? -EIO : as_errno(result);
    mutex_unlock(&fs->lock);
    return result;
}
