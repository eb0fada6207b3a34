/* That each durable item can be decoded, so that no later pass has to ask; and the queue and totals that they imply. */
#include "fs/check/checker.h"

#include "fs/durable/checkpoint.h"
#include "fs/names/acl.h"

static bool is_name(const char *name, size_t length)
{
    return length > 0 && strlen(name) == length;
}

static bool is_entry_name(const char *name, size_t length)
{
    return is_name(name, length) && !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0;
}

static bool has_ids(const struct key *key, size_t count)
{
    return key->length == PREFIX_OF_KIND + count * ID_BYTES;
}

bool is_well_formed(const struct key *key, struct span value)
{
    const char *name = (const char *)key->bytes + PREFIX_OF_INODE;
    uint64_t first_id = key_id(span_of(key), 0);
    bool has_inode = first_id >= ROOT_INO && first_id < MAX_ID;
    struct entry entry;
    struct inode inode;
    struct record record;
    uint8_t bitmap[GROUP_BITMAP_BYTES];
    switch ((enum key_kind)key->bytes[0]) {
    case KEY_SPACE:
        return has_ids(key, 2) && first_id < MAX_MEMBERS && space_map_decode(value, bitmap) == 0;
    case KEY_TRIM:
    case KEY_RESHAPE:
        return has_ids(key, 1) && value.length == sizeof(uint64_t);
    case KEY_QUEUE:
        return has_ids(key, 3);
    case KEY_NAME:
        return has_inode && is_entry_name(name, key->length - PREFIX_OF_INODE) && entry_decode(value, &entry) == 0 &&
               entry.cookie < MAX_ID;
    case KEY_ENTRY:
        return has_inode && has_ids(key, 2) && entry_decode(value, &entry) == 0 && entry.cookie < MAX_ID &&
               entry.cookie == key_id(span_of(key), 1) && is_entry_name(entry.name, strlen(entry.name));
    case KEY_XATTR:
        return is_name(name, key->length - PREFIX_OF_INODE) &&
               ((strcmp(name, ACCESS_ACL) != 0 && strcmp(name, DEFAULT_ACL) != 0) ||
                acl_to_mode(value, &(uint32_t){0}) >= 0);
    case KEY_TARGET:
        return has_ids(key, 1) && value.length <= MAX_TARGET_BYTES;
    case KEY_DAMAGED:
        return has_ids(key, 1);
    case KEY_INODE:
        return has_inode && has_ids(key, 1) && inode_decode(first_id, value, &inode) == 0;
    case KEY_STRIPE:
        return has_inode && has_ids(key, 2) && key_id(span_of(key), 1) < MAX_FILE_BYTES / CHUNK_BYTES &&
               record_decode(value, &record) == 0;
    default:
        return true; /* what was learned is advice, which its reader may refuse */
    }
}

static int check_item(struct checker *checker, const struct key *key, struct span value, void *state)
{
    static const char *const kind_names[KEY_KINDS] = {
        [KEY_SPACE] = "space map", [KEY_TRIM] = "truncation",    [KEY_RESHAPE] = "policy change",
        [KEY_QUEUE] = "queue",     [KEY_NAME] = "name",          [KEY_ENTRY] = "directory entry",
        [KEY_XATTR] = "attribute", [KEY_TARGET] = "link target", [KEY_DAMAGED] = "damage",
        [KEY_INODE] = "inode",     [KEY_STRIPE] = "stripe"};
    enum key_kind kind = key->bytes[0];
    (void)state;
    if (is_well_formed(key, value)) {
        checker->totals.inodes += kind == KEY_INODE;
        checker->totals.damaged_files += kind == KEY_DAMAGED;
        return 0;
    }
    uint64_t ino = kind == KEY_SPACE || kind == KEY_QUEUE ? 0 : key_id(span_of(key), 0);
    report_fault(checker, CHECK_RECORDS, ino, "a malformed %s record; repair deletes it%s", kind_names[kind],
                 kind == KEY_STRIPE ? ", and that part of the file then reads as zeros" : "");
    disown_item(checker, key);
    if (kind == KEY_STRIPE)
        mark_damaged(checker, ino);
    return 0;
}

int check_records(struct checker *checker)
{
    int result = 0;
    for (enum key_kind kind = KEY_SPACE; result == 0 && kind < KEY_KINDS; kind++)
        result = visit_items(checker, kind, check_item, NULL);
    return result;
}

static int check_is_queued(struct checker *checker, const struct key *key, struct span value, void *missing)
{
    struct record record;
    struct key queued;
    int result = record_decode(value, &record);
    if (result != 0 || !record_queue_key(&record, key_id(span_of(key), 0), key_id(span_of(key), 1), &queued))
        return result;
    if ((result = store_get(&checker->fs->store, &queued, &value)) != -ENOENT)
        return result;
    ++*(uint64_t *)missing;
    store_put(&checker->fs->store, &queued, (struct span){0});
    return 0;
}

static int check_has_stripe(struct checker *checker, const struct key *queued, struct span value, void *stale)
{
    uint64_t ino = key_id(span_of(queued), 1), first_chunk = key_id(span_of(queued), 2);
    struct key key = key_of_pair(KEY_STRIPE, ino, first_chunk);
    struct record record;
    int result = store_get(&checker->fs->store, &key, &value);
    result = result ? result : record_decode(value, &record);
    if (result != 0 && result != -ENOENT)
        return result;
    if (result != 0 || !record_queue_key(&record, ino, first_chunk, &key) ||
        compare_spans(span_of(&key), span_of(queued)) != 0) {
        ++*(uint64_t *)stale;
        store_delete(&checker->fs->store, queued);
    }
    return 0;
}

int check_queue(struct checker *checker)
{
    uint64_t missing = 0, stale = 0;
    int result = visit_items(checker, KEY_QUEUE, check_has_stripe, &stale);
    result = result ? result : visit_items(checker, KEY_STRIPE, check_is_queued, &missing);
    if (missing || stale)
        report_fault(checker, CHECK_QUEUE, 0, "the queue of conversions lacks %llu stripes, and has %llu too many",
                     ULL(missing), ULL(stale));
    return result;
}

int check_totals(struct checker *checker)
{
    struct totals *stored = &checker->fs->summary.totals, *counted = &checker->totals;
    if (memcmp(stored, counted, sizeof *stored) != 0)
        report_fault(checker, CHECK_TOTALS, 0,
                     "the totals differ from the records: %llu inodes and %llu raw blocks, against %llu and %llu",
                     ULL(stored->inodes), ULL(stored->raw_blocks), ULL(counted->inodes), ULL(counted->raw_blocks));
    *stored = *counted;
    return 0;
}
