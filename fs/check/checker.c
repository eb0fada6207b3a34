/* What the passes share. */
#include "fs/check/checker.h"

#include "fs/meta/inode.h"
#include "fs/meta/path.h"

#include <stdarg.h>

const char *const check_topic_names[CHECK_TOPICS] = {
    [CHECK_DRIVES] = "drives",   [CHECK_LABELS] = "labels",   [CHECK_COPIES] = "copies",
    [CHECK_INDEX] = "index",     [CHECK_RECORDS] = "records", [CHECK_PLACEMENT] = "placement",
    [CHECK_SPACE] = "space",     [CHECK_QUEUE] = "queue",     [CHECK_TOTALS] = "totals",
    [CHECK_LOG] = "log",         [CHECK_INODES] = "inodes",   [CHECK_STRIPES] = "stripes",
    [CHECK_BLOCKS] = "blocks",   [CHECK_ENTRIES] = "entries", [CHECK_LINKS] = "links",
    [CHECK_ORPHANS] = "orphans",
};

__attribute__((format(printf, 3, 0))) static void pass_on(struct checker *checker, struct finding finding,
                                                          const char *format, va_list values)
{
    char text[1024];
    vsnprintf(text, sizeof text, format, values);
    finding.text = text;
    checker->report(checker->options->state, &finding);
}

void report_fault(struct checker *checker, enum check_topic topic, uint64_t ino, const char *format, ...)
{
    /* Once the store has failed, what a pass sees is not what the pool holds. */
    if (checker->fs && checker->fs->store.failure)
        return;
    /* An inode that has lost its name costs a search of all entries. */
    enum { MOST_VAIN_SEARCHES = 100 };
    if (ino && !inode_path_by(checker->fs, ino, checker->vain_searches < MOST_VAIN_SEARCHES, checker->path))
        checker->vain_searches++;
    checker->faults++;
    va_list values;
    va_start(values, format);
    pass_on(checker, (struct finding){checker->fault_kind, topic, ino ? checker->path : NULL, NULL}, format, values);
    va_end(values);
}

void report_note(struct checker *checker, enum check_topic topic, const char *format, ...)
{
    if (checker->fault_kind == FINDING_LEFT)
        return;
    va_list values;
    va_start(values, format);
    pass_on(checker, (struct finding){.kind = FINDING_NOTE, .topic = topic}, format, values);
    va_end(values);
}

int visit_items(struct checker *checker, enum key_kind kind, item_visitor *visit, void *state)
{
    struct key next = key_of(kind, 0), key;
    struct item item;
    int result;
    while ((result = store_next(&checker->fs->store, &next, PREFIX_OF_KIND, &item)) == 0) {
        key_set(&key, item.key);
        key.bytes[key.length] = '\0';
        memcpy(checker->value, item.value.bytes, item.value.length);
        if ((result = visit(checker, &key, (struct span){checker->value, item.value.length}, state)) != 0)
            return result;
    }
    return result == -ENOENT ? 0 : result;
}

void disown_item(struct checker *checker, const struct key *key)
{
    store_put_in(&checker->fs->store, LAYER_SETTLED, (struct item){.key = span_of(key)});
    store_delete(&checker->fs->store, key);
}

void mark_damaged(struct checker *checker, uint64_t ino)
{
    struct key key = key_of(KEY_DAMAGED, ino);
    store_put(&checker->fs->store, &key, (struct span){0});
}

struct inode stand_in_inode(struct checker *checker, uint64_t ino, uint32_t type, unsigned width)
{
    struct inode top;
    if (inode_get(checker->fs, ROOT_INO, &top) != 0)
        top = (struct inode){.policy.tolerate = FULL_SPARES};
    struct inode inode = {.ino = ino,
                          .mode = type | (S_ISDIR(type) ? 0700 : 0600),
                          .links = S_ISDIR(type) ? 2 : 1,
                          .uid = top.uid,
                          .gid = top.gid,
                          .parent = ROOT_INO,
                          .next_cookie = FIRST_COOKIE,
                          .policy = {.level = top.policy.level, .tolerate = FULL_SPARES}};
    inode.width = inode.old_width = width ? width : default_width(checker->fs->pool);
    inode.atime = inode.mtime = inode.ctime = time_now();
    return inode;
}
