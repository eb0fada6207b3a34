#include "fs/names/policy.h"

#include "fs/admin.h"
#include "fs/meta/inode.h"
#include "fs/names/tree_walk.h"
#include "raid/pool/spread.h"

struct setting {
    const char *text;
    uid_t caller;
    struct error *error;
};

static int set_on_inode(struct fs *fs, struct inode *inode, void *state)
{
    const struct setting *setting = state;
    if (setting->caller != 0 && setting->caller != inode->uid)
        return 1;
    int result = file_policy_parse(setting->text, &inode->policy, setting->error);
    if (result != 0)
        return result;
    inode_put(fs, inode);
    if (S_ISREG(inode->mode))
        start_reshaping_file(fs, inode->ino);
    fs_note_change(fs);
    return 0;
}

int change_policy(struct fs *fs, uint64_t ino, const char *text, uid_t caller, struct error *error)
{
    struct inode inode;
    int result = inode_get(fs, ino, &inode);
    if (result != 0)
        return FAIL(error, -result, "%s", error_text(result));
    if (caller != 0 && caller != inode.uid)
        return FAIL(error, EPERM, "only its owner may change a file's policy");
    unsigned old_width = inode.policy.width;
    if ((result = file_policy_parse(text, &inode.policy, error)) != 0)
        return result;
    struct health health = pool_health(fs->pool);
    unsigned drives = spread_most_pieces(fs->pool, health.members & ~health.leaving),
             needed = inode.policy.width + inode.policy.tolerate;
    if (inode.policy.width != old_width && needed > drives)
        return FAIL(error, EINVAL, "width=%u with tolerate=%u needs %u drives, and the pool has %u", inode.policy.width,
                    inode.policy.tolerate, needed, drives);
    result = tree_walk(fs, ino, OP_CHANGE, set_on_inode, &(struct setting){text, caller, error});
    return result ? FAIL(error, -result, "%s", error_text(result)) : 0;
}

int fs_set_policy(struct fs *fs, uint64_t ino, const char *text, struct error *error)
{
    int result = op_begin(fs, OP_CHANGE);
    if (result != 0)
        return op_end(fs, FAIL(error, -result, "%s", error_text(result)));
    result = op_end(fs, change_policy(fs, ino, text, 0, error));
    if (result == 0 && (result = fs_fsync(fs, ino)) != 0)
        return FAIL(error, -result, "%s", error_text(result));
    return result;
}
