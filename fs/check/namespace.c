/* Directory entries, link counts and reachability. Keeps 48 bytes in memory for each inode. */
#include "fs/check/checker.h"

#include "fs/meta/entry.h"
#include "fs/meta/inode.h"

struct node {
    uint64_t ino;
    uint64_t parent, cookie; /* of an entry that names it */
    uint64_t climb;          /* the directory from which it was first reached, going up */
    uint32_t type, names, subdirectories;
};

struct nodes {
    ARRAY(struct node); /* in the order of their numbers */
};

static int by_number(const void *ino, const void *node)
{
    return COMPARE(*(const uint64_t *)ino, ((const struct node *)node)->ino);
}

static struct node *find_node(const struct nodes *nodes, uint64_t ino)
{
    return bsearch(&ino, nodes->items, nodes->count, sizeof *nodes->items, by_number);
}

static int add_node(struct checker *checker, const struct key *key, struct span value, void *state)
{
    struct nodes *nodes = state;
    struct inode inode;
    (void)checker;
    int result = inode_decode(key_id(span_of(key), 0), value, &inode);
    return result ? result : ARRAY_APPEND(nodes, (struct node){.ino = inode.ino, .type = inode.mode & S_IFMT});
}

static void delete_entry(struct fs *fs, uint64_t directory, const struct entry *entry)
{
    entry_remove(fs, &(struct inode){.ino = directory}, entry);
}

/* Afterwards each name's cookie leads to an entry of that name. */
static int check_name(struct checker *checker, const struct key *key, struct span value, void *state)
{
    uint64_t directory = key_id(span_of(key), 0);
    struct entry named, listed;
    (void)state;
    int result = entry_decode(value, &named);
    if (result != 0)
        return result;
    snprintf(named.name, sizeof named.name, "%s", (const char *)key->bytes + PREFIX_OF_INODE);
    result = entry_at(checker->fs, directory, named.cookie, &listed);
    if (result == 0 ? !strcmp(listed.name, named.name) : result != -ENOENT)
        return result;
    report_fault(checker, CHECK_ENTRIES, directory, "'%s' can be looked up, but is not listed", named.name);
    if (result == 0)
        store_delete(&checker->fs->store, key);
    else
        entry_put(checker->fs, directory, &named);
    return 0;
}

/* Returns 1 if the entry is a second one of its name, and has been deleted. */
static int check_lookup(struct checker *checker, uint64_t directory, const struct entry *entry)
{
    struct fs *fs = checker->fs;
    struct key key = key_of_name(KEY_NAME, directory, entry->name);
    struct entry named;
    struct span value;
    int result = store_get(&fs->store, &key, &value);
    result = result ? result : entry_decode(value, &named);
    if (result != 0 && result != -ENOENT)
        return result;
    if (result == 0 && named.cookie != entry->cookie) {
        report_fault(checker, CHECK_ENTRIES, directory, "'%s' is listed twice", entry->name);
        key = key_of_pair(KEY_ENTRY, directory, entry->cookie);
        store_delete(&fs->store, &key);
        return 1;
    }
    if (result != 0 || named.ino != entry->ino || named.type != entry->type) {
        report_fault(checker, CHECK_ENTRIES, directory, "'%s' is listed, but a lookup does not find it", entry->name);
        entry_put(fs, directory, entry);
    }
    return 0;
}

/* Of a directory's several names, the one that it remembers stays. */
static bool is_spare_name(struct fs *fs, const struct node *node, uint64_t directory, uint64_t cookie)
{
    struct inode inode;
    struct entry remembered;
    if (!S_ISDIR(node->type) || node->ino == ROOT_INO || node->names > 0)
        return S_ISDIR(node->type);
    return inode_get(fs, node->ino, &inode) == 0 && (inode.parent != directory || inode.cookie != cookie) &&
           entry_at(fs, inode.parent, inode.cookie, &remembered) == 0 && remembered.ino == node->ino;
}

static int check_cookie(struct checker *checker, uint64_t ino, uint64_t cookie)
{
    struct inode directory;
    int result = inode_get(checker->fs, ino, &directory);
    if (result == 0 && cookie >= directory.next_cookie) {
        report_fault(checker, CHECK_ENTRIES, ino, "a new entry would take the place of number %llu", ULL(cookie));
        directory.next_cookie = cookie + 1;
        inode_put(checker->fs, &directory);
    }
    return result;
}

static int check_entry(struct checker *checker, const struct key *key, struct span value, void *nodes)
{
    uint64_t directory = key_id(span_of(key), 0);
    struct entry entry;
    int result = entry_decode(value, &entry);
    result = result ? result : check_lookup(checker, directory, &entry);
    if (result != 0)
        return MIN(result, 0);
    struct node *parent = find_node(nodes, directory), *node = find_node(nodes, entry.ino);
    const char *why = !parent || !S_ISDIR(parent->type)                           ? "is not in a directory"
                      : !node                                                     ? "names no inode"
                      : is_spare_name(checker->fs, node, directory, entry.cookie) ? "is a directory's second name"
                                                                                  : NULL;
    if (why) {
        report_fault(checker, CHECK_ENTRIES, directory, "'%s' %s; repair deletes the entry", entry.name, why);
        delete_entry(checker->fs, directory, &entry);
        return 0;
    }
    if (entry.type != node->type) {
        report_fault(checker, CHECK_ENTRIES, directory, "'%s' is listed with the wrong type", entry.name);
        entry.type = node->type;
        entry_put(checker->fs, directory, &entry);
    }
    node->names++;
    node->parent = directory;
    node->cookie = entry.cookie;
    parent->subdirectories += S_ISDIR(node->type);
    return check_cookie(checker, directory, entry.cookie);
}

/* Goes up until it meets a directory that was seen before. If that was on this very climb, they form a ring. */
static int break_ring_above(struct checker *checker, const struct nodes *nodes, struct node *start)
{
    struct node *node = start;
    for (; node->names > 0 && !node->climb; node = find_node(nodes, node->parent))
        node->climb = start->ino;
    if (node->names == 0 || node->climb != start->ino)
        return 0;
    struct entry entry;
    int result = entry_at(checker->fs, node->parent, node->cookie, &entry);
    if (result != 0)
        return result;
    report_fault(checker, CHECK_ORPHANS, node->ino, "the directory '%s' is inside itself", entry.name);
    delete_entry(checker->fs, node->parent, &entry);
    find_node(nodes, node->parent)->subdirectories--;
    node->names = 0;
    return 0;
}

static uint32_t links_of(const struct node *node)
{
    return S_ISDIR(node->type) ? 2 + node->subdirectories : MAX(node->names, 1);
}

static int check_links(struct checker *checker, const struct node *node)
{
    struct fs *fs = checker->fs;
    struct inode inode;
    int result = inode_get(fs, node->ino, &inode);
    if (result != 0)
        return result;
    if (inode.links != links_of(node)) {
        struct key truncation = key_of(KEY_TRUNCATION, node->ino);
        if (inode.links == 0 && !inode.truncating)
            store_delete(&fs->store, &truncation);
        uint32_t counted = inode.links;
        inode.links = links_of(node);
        inode_put(fs, &inode);
        report_fault(checker, CHECK_LINKS, node->ino, "counts %u links, and has %u", counted, inode.links);
    }
    uint64_t parent = node->ino == ROOT_INO ? ROOT_INO : node->parent;
    if (S_ISDIR(inode.mode) && (inode.parent != parent || inode.cookie != node->cookie)) {
        inode.parent = parent;
        inode.cookie = node->cookie;
        inode_put(fs, &inode);
        report_fault(checker, CHECK_LINKS, node->ino, "its '..' is not the directory that it is in");
    }
    return 0;
}

/* What was deleted while open is on the list of truncations, and is no fault. */
static int check_nameless(struct checker *checker, const struct node *node)
{
    struct fs *fs = checker->fs;
    struct key truncation = key_of(KEY_TRUNCATION, node->ino);
    struct inode inode;
    struct span value;
    int result = inode_get(fs, node->ino, &inode);
    if (result == 0 && inode.links == 0 && (result = store_get(&fs->store, &truncation, &value)) == 0 &&
        (result = check_directory_empty(fs, node->ino)) == 0)
        return 0;
    if (result != 0 && result != -ENOENT && result != -ENOTEMPTY)
        return result;
    report_fault(checker, CHECK_ORPHANS, node->ino, "is in no directory; repair puts it in /lost+found");
    if (!inode.truncating)
        store_delete(&fs->store, &truncation);
    return adopt_inode(checker, node->ino, links_of(node));
}

static int check_nodes(struct checker *checker, struct nodes *nodes)
{
    struct node *end = nodes->items + nodes->count;
    int result = 0;
    for (struct node *node = nodes->items; result == 0 && node < end; node++)
        result = S_ISDIR(node->type) ? break_ring_above(checker, nodes, node) : 0;
    for (struct node *node = nodes->items; result == 0 && node < end; node++)
        result = node->names > 0 || node->ino == ROOT_INO ? check_links(checker, node) : 0;
    for (struct node *node = nodes->items; result == 0 && node < end; node++)
        result = node->names > 0 || node->ino == ROOT_INO ? 0 : check_nameless(checker, node);
    return result;
}

int check_namespace(struct checker *checker)
{
    struct nodes nodes = {0};
    int result = visit_items(checker, KEY_INODE, add_node, &nodes);
    result = result ? result : visit_items(checker, KEY_NAME, check_name, NULL);
    result = result ? result : visit_items(checker, KEY_ENTRY, check_entry, &nodes);
    result = result ? result : check_nodes(checker, &nodes);
    ARRAY_FREE(&nodes);
    return result;
}
