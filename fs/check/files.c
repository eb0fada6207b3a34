/* Each inode against what it owns. Data or entries that have lost their inode get a new one; the rest is deleted. */
#include "fs/check/checker.h"

#include "fs/meta/inode.h"
#include "fs/stripes/dirty.h"

static uint64_t id_of(const struct key *key)
{
    return key_id(span_of(key), 0);
}

/* Finds the first stripe from `where->first_chunk` on, stored or dirty, with its own width. */
static int find_stripe(struct fs *fs, struct stripe_key *where, struct view *view)
{
    struct record record;
    where->width = 0;
    int result = next_stripe(fs, where->ino, where->first_chunk, &where->first_chunk);
    result = result ? result : view_stripe(fs, *where, view);
    result = result || view->active ? result : record_get(fs, LAYER_ACTIVE, *where, &record);
    if (result == 0)
        where->width = view->active ? view->active->where.width : record.stripe.width;
    return result;
}

static uint64_t end_of_stripe(struct stripe_key where, const struct view *view)
{
    unsigned chunk = where.width - 1;
    while (chunk > 0 && view->lengths[chunk] == 0)
        chunk--;
    return MIN((where.first_chunk + chunk) * CHUNK_BYTES + (uint64_t)view->lengths[chunk] * BLOCK_BYTES,
               MAX_FILE_BYTES);
}

struct survey {
    uint64_t stripes, misfits, blocks, end_bytes;
    unsigned common_width; /* that all stripes have, and are aligned to; or 0 */
};

static bool fits(const struct inode *inode, struct stripe_key where)
{
    struct stripe_key expected = stripe_at(inode, where.first_chunk);
    return S_ISREG(inode->mode) && expected.first_chunk == where.first_chunk && expected.width == where.width;
}

static int survey_stripes(struct fs *fs, const struct inode *inode, struct survey *survey)
{
    struct view view;
    int result;
    *survey = (struct survey){0};
    for (struct stripe_key where = {.ino = inode->ino}; (result = find_stripe(fs, &where, &view)) == 0;
         where.first_chunk++) {
        assert(where.width > 0);
        bool alike =
            (survey->stripes++ == 0 || survey->common_width == where.width) && where.first_chunk % where.width == 0;
        survey->common_width = alike ? where.width : 0;
        survey->misfits += !fits(inode, where);
        survey->blocks += view.blocks;
        survey->end_bytes = end_of_stripe(where, &view);
    }
    return result == -ENOENT ? 0 : result;
}

static int64_t pending_blocks(const struct fs *fs, uint64_t ino)
{
    const struct file *file = file_find(fs, ino);
    return file ? file->more_blocks : 0;
}

static int revive(struct checker *checker, uint64_t ino, uint32_t type)
{
    struct fs *fs = checker->fs;
    struct inode inode;
    struct survey survey;
    int result = inode_get(fs, ino, &inode);
    if (result != -ESTALE)
        return result;
    inode = stand_in_inode(checker, ino, type, 0);
    if ((result = survey_stripes(fs, &inode, &survey)) != 0)
        return result;
    if (S_ISREG(type)) {
        inode = stand_in_inode(checker, ino, type, survey.common_width);
        inode.size = survey.end_bytes;
        inode.blocks = survey.blocks - (uint64_t)pending_blocks(fs, ino);
    }
    fs->next_ino = MAX(fs->next_ino, ino + 1);
    inode_put(fs, &inode);
    report_fault(checker, CHECK_INODES, ino, "%s no inode; repair makes one",
                 S_ISREG(type) ? "the file's data has" : "the directory has");
    return 0;
}

static int revive_owner(struct checker *checker, const struct key *key, struct span value, void *last_ino)
{
    (void)value;
    if (id_of(key) == *(uint64_t *)last_ino)
        return 0;
    *(uint64_t *)last_ino = id_of(key);
    return revive(checker, id_of(key), key->bytes[0] == KEY_STRIPE ? S_IFREG : S_IFDIR);
}

static int check_number(struct checker *checker, const struct key *key, struct span value, void *state)
{
    (void)value, (void)state;
    if (id_of(key) >= checker->fs->next_ino) {
        report_fault(checker, CHECK_INODES, id_of(key), "its number, %llu, would be given out again", ULL(id_of(key)));
        checker->fs->next_ino = id_of(key) + 1;
    }
    return 0;
}

static int check_top(struct checker *checker)
{
    struct inode top;
    int result = revive(checker, ROOT_INO, S_IFDIR);
    result = result ? result : inode_get(checker->fs, ROOT_INO, &top);
    if (result == 0 && !S_ISDIR(top.mode)) {
        report_fault(checker, CHECK_INODES, ROOT_INO, "is not a directory");
        top = stand_in_inode(checker, ROOT_INO, S_IFDIR, 0);
        inode_put(checker->fs, &top);
    }
    return result;
}

int check_owners(struct checker *checker)
{
    const enum key_kind owned[] = {KEY_STRIPE, KEY_ENTRY, KEY_NAME};
    int result = visit_items(checker, KEY_INODE, check_number, NULL);
    result = result ? result : check_top(checker);
    for (size_t i = 0; result == 0 && i < COUNT_OF(owned); i++)
        result = visit_items(checker, owned[i], revive_owner, &(uint64_t){0});
    for (struct dirty *dirty = dirty_first(&checker->fs->cache->active); result == 0 && dirty;
         dirty = dirty_next(dirty))
        result = revive(checker, dirty->where.ino, S_IFREG);
    return result;
}

/* The new file has no name, so the namespace pass puts it in /lost+found. */
static int move_misfits_out(struct checker *checker, const struct inode *inode)
{
    struct fs *fs = checker->fs;
    struct view view;
    int result;
    for (struct stripe_key where = {.ino = inode->ino}; (result = find_stripe(fs, &where, &view)) == 0;
         where.first_chunk++) {
        if (fits(inode, where))
            continue;
        if (fs->next_ino >= MAX_ID)
            return -ENOSPC;
        struct inode home = stand_in_inode(checker, fs->next_ino++, S_IFREG, where.width);
        home.size = end_of_stripe((struct stripe_key){.width = where.width}, &view);
        inode_put(fs, &home);
        report_fault(checker, CHECK_STRIPES, inode->ino,
                     "the stripe at byte %llu does not fit the file; repair moves it to /lost+found/#%llu",
                     ULL(where.first_chunk * CHUNK_BYTES), ULL(home.ino));
        if ((result = move_stripe(checker, where, (struct stripe_key){home.ino, 0, where.width})) != 0)
            return result;
    }
    return result == -ENOENT ? 0 : result;
}

static int check_stripes(struct checker *checker, struct inode *inode)
{
    struct fs *fs = checker->fs;
    struct survey survey;
    int result = survey_stripes(fs, inode, &survey);
    if (result == 0 && survey.misfits && survey.common_width && S_ISREG(inode->mode)) {
        report_fault(checker, CHECK_STRIPES, inode->ino, "its stripes are %u chunks wide, which its inode does not say",
                     survey.common_width);
        inode->width = inode->old_width = survey.common_width;
        inode->boundary_chunk = 0;
        inode_put(fs, inode);
    } else if (result == 0 && survey.misfits) {
        result = move_misfits_out(checker, inode);
        result = result ? result : survey_stripes(fs, inode, &survey);
    }
    /* Stored counts have 48 bits, and wrap. */
    uint64_t counted = (inode->blocks + (uint64_t)pending_blocks(fs, inode->ino)) & MAX_ID;
    if (result == 0 && counted != survey.blocks) {
        report_fault(checker, CHECK_BLOCKS, inode->ino, "counts %llu blocks, and has %llu", ULL(counted),
                     ULL(survey.blocks));
        inode->blocks += survey.blocks - counted;
        inode_put(fs, inode);
    }
    return result;
}

static int check_target(struct checker *checker, struct inode *inode)
{
    struct key key = key_of(KEY_TARGET, inode->ino);
    struct span target;
    int result = store_get(&checker->fs->store, &key, &target);
    if (result == 0 ? target.length == inode->size : result != -ENOENT)
        return result;
    inode->size = result == 0 ? target.length : 0;
    inode->mode = result == 0 ? inode->mode : S_IFREG | 0600;
    report_fault(checker, CHECK_INODES, inode->ino, "%s",
                 result == 0 ? "the link's size is not that of its target"
                             : "the link has no target; repair makes it an empty file");
    inode_put(checker->fs, inode);
    return 0;
}

/* A truncation that is under way must be on the list, and must not reach into what the file still has. */
static int check_trimming(struct checker *checker, const struct inode *inode)
{
    struct key key = key_of(KEY_TRUNCATION, inode->ino);
    uint64_t chunk = 0, beyond = inode->size ? stripe_end_block(stripe_at(inode, (inode->size - 1) / CHUNK_BYTES)) : 0;
    int result = store_get_number(&checker->fs->store, &key, &chunk);
    if (result == 0 ? chunk >= beyond / CHUNK_BLOCKS : result != -ENOENT)
        return result;
    report_fault(checker, CHECK_INODES, inode->ino, "its unfinished truncation is recorded wrongly");
    store_put_number(&checker->fs->store, &key, beyond / CHUNK_BLOCKS);
    return 0;
}

static int check_file(struct checker *checker, const struct key *key, struct span value, void *state)
{
    struct inode inode;
    (void)state;
    int result = inode_decode(id_of(key), value, &inode);
    result = result ? result : check_stripes(checker, &inode);
    result = result || !S_ISLNK(inode.mode) ? result : check_target(checker, &inode);
    return result || !inode.truncating ? result : check_trimming(checker, &inode);
}

int check_files(struct checker *checker)
{
    return visit_items(checker, KEY_INODE, check_file, NULL);
}

static int check_attachment(struct checker *checker, const struct key *key, struct span value, void *what)
{
    struct inode inode;
    (void)value;
    int result = inode_get(checker->fs, id_of(key), &inode);
    if (result != 0 && result != -ESTALE)
        return result;
    bool belongs = result == 0 && (key->bytes[0] != KEY_TARGET || S_ISLNK(inode.mode)) &&
                   (key->bytes[0] != KEY_TRUNCATION || inode.truncating || inode.links == 0);
    if (!belongs) {
        report_fault(checker, CHECK_ORPHANS, id_of(key), "a leftover %s; repair deletes it", (const char *)what);
        store_delete(&checker->fs->store, key);
    }
    return 0;
}

int check_attachments(struct checker *checker)
{
    static const struct {
        enum key_kind kind;
        char *what;
    } kinds[] = {{KEY_TRUNCATION, "truncation"},
                 {KEY_RESHAPE, "policy change"},
                 {KEY_XATTR, "extended attribute"},
                 {KEY_TARGET, "link target"},
                 {KEY_DAMAGED, "note of damage"}};
    int result = 0;
    for (size_t i = 0; result == 0 && i < COUNT_OF(kinds); i++)
        result = visit_items(checker, kinds[i].kind, check_attachment, kinds[i].what);
    return result;
}
