#include "fs/meta/damage.h"

#include "fs/meta/inode.h"
#include "fs/meta/path.h"

static void tell_of_damage(struct fs *fs, uint64_t ino)
{
    char path[PATH_MAX];
    if (ino == fs->meta->last_damaged_ino)
        return;
    inode_path(fs, ino, path);
    if (ino == ROOT_INO)
        log_event(LOG_CRIT,
                  "all copies of a part of the metadata are damaged; copy the files elsewhere before unmounting");
    else
        log_event(LOG_CRIT, "part of %s cannot be read or rebuilt", path);
    fs->meta->last_damaged_ino = ino;
    fs->meta->damage_events++;
}

void note_damage_in(struct fs *fs, enum layer layer, uint64_t ino)
{
    struct key key = key_of(KEY_DAMAGED, ino);
    struct span value;
    struct inode inode;
    fs->meta->recheck.found_loss |= fs->meta->recheck.ino == ino;
    if (store_get_from(&fs->store, layer, &key, &value) != -ENOENT || inode_get(fs, ino, &inode) != 0)
        return;
    tell_of_damage(fs, ino);
    /* A pool that is not being written keeps the mark in memory, for its status. */
    store_put_in(&fs->store, layer, (struct item){span_of(&key), {key.bytes, 0}});
    fs_note_change(fs);
}

void note_damage(struct fs *fs, uint64_t ino)
{
    note_damage_in(fs, LAYER_ACTIVE, ino);
}

void forget_damage(struct fs *fs, uint64_t ino)
{
    struct key key = key_of(KEY_DAMAGED, ino);
    if (next_damaged(fs, ino) == ino)
        store_delete(&fs->store, &key);
    fs->meta->last_damaged_ino = 0;
}

uint64_t next_damaged(struct fs *fs, uint64_t ino)
{
    struct key key = key_of(KEY_DAMAGED, ino);
    struct item item;
    return store_next(&fs->store, &key, PREFIX_OF_KIND, &item) == 0 ? key_id(item.key, 0) : 0;
}
