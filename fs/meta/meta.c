#include "fs/meta/meta.h"

void wake_keeper(struct fs *fs)
{
    condition_wake_one(&fs->meta->demand.wake);
}

void start_reshaping_file(struct fs *fs, uint64_t ino)
{
    struct key key = key_of(KEY_RESHAPE, ino);
    store_put_number(&fs->store, &key, 0);
    fs->meta->demand.reshapes_due = true;
    fs->meta->demand.policy_changes++;
    wake_keeper(fs);
}

bool has_queued_before(struct fs *fs, uint64_t time_s)
{
    struct key key = key_of(KEY_QUEUE, 0);
    struct item item;
    return store_next(&fs->store, &key, PREFIX_OF_KIND, &item) == 0 && key_id(item.key, 0) < time_s;
}
