#include "fs/jobs/damage.h"

#include "fs/admin.h"
#include "fs/names/inode.h"
#include "fs/names/tree_walk.h"

void note_damage(struct fs *fs, uint64_t ino)
{
    struct key key = key_of(KEY_DAMAGED, ino);
    struct span value;
    struct inode inode;
    if (ino == fs->last_damaged_ino || store_get(&fs->store, &key, &value) != -ENOENT ||
        inode_get(fs, ino, &inode) != 0)
        return;
    char path[PATH_MAX];
    inode_path(fs, ino, path);
    log_event(LOG_CRIT, "part of %s cannot be read or rebuilt", path);
    fs->last_damaged_ino = ino;
    fs->damage_events++;
    /* In a suspended pool the data may be fine, on drives that will be back. */
    if (!fs_failure(fs) && !pool_health(fs->pool).suspended) {
        store_put(&fs->store, &key, (struct span){0});
        fs_note_change(fs);
    }
}

int forget_all_damage(struct fs *fs)
{
    struct key key = key_of(KEY_DAMAGED, 0), found;
    struct item item;
    int result;
    while ((result = store_next(&fs->store, &key, PREFIX_OF_KIND, &item)) == 0) {
        key_set(&found, item.key);
        store_delete(&fs->store, &found);
    }
    fs->last_damaged_ino = 0;
    return result == -ENOENT ? 0 : result;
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
