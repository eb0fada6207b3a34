#include "fs/format/kinds.h"

#include "fs/format/acl.h"
#include "fs/format/limits.h"
#include "fs/format/records.h"

static const char *name_in(const struct key *key)
{
    return (const char *)key->bytes + PREFIX_OF_INODE;
}

static bool is_entry_name(const char *name)
{
    return *name && !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0;
}

static bool names_an_inode(const struct key *key)
{
    return key_id(span_of(key), 0) >= ROOT_INO && key_id(span_of(key), 0) < MAX_ID;
}

static bool is_group(const struct key *key, struct span value)
{
    uint8_t bitmap[GROUP_BITMAP_BYTES];
    return key_id(span_of(key), 0) < MAX_MEMBERS && space_map_decode(value, bitmap) == 0;
}

static bool is_number(const struct key *key, struct span value)
{
    (void)key;
    return value.length == sizeof(uint64_t);
}

static bool is_entry_by_name(const struct key *key, struct span value)
{
    struct entry entry;
    return names_an_inode(key) && is_entry_name(name_in(key)) && entry_decode(value, &entry) == 0 &&
           entry.cookie < MAX_ID;
}

static bool is_entry_by_cookie(const struct key *key, struct span value)
{
    struct entry entry;
    return names_an_inode(key) && entry_decode(value, &entry) == 0 && entry.cookie < MAX_ID &&
           entry.cookie == key_id(span_of(key), 1) && is_entry_name(entry.name);
}

static bool is_attribute(const struct key *key, struct span value)
{
    bool is_acl = !strcmp(name_in(key), ACCESS_ACL) || !strcmp(name_in(key), DEFAULT_ACL);
    return !is_acl || acl_to_mode(value, &(uint32_t){0}) >= 0;
}

static bool is_target(const struct key *key, struct span value)
{
    (void)key;
    return value.length <= MAX_TARGET_BYTES;
}

static bool is_inode(const struct key *key, struct span value)
{
    struct inode inode;
    return names_an_inode(key) && inode_decode(key_id(span_of(key), 0), value, &inode) == 0;
}

static bool is_stripe(const struct key *key, struct span value)
{
    struct record record;
    return names_an_inode(key) && key_id(span_of(key), 1) < MAX_FILE_BYTES / CHUNK_BYTES &&
           record_decode(value, &record) == 0;
}

static uint64_t *inodes_in(struct totals *totals)
{
    return &totals->inodes;
}

static uint64_t *damaged_files_in(struct totals *totals)
{
    return &totals->damaged_files;
}

#define PART_OF_INODE .of_inode = true, .is_deleted_with_inode = true

const struct key_kind_info key_kinds[KEY_KINDS] = {
    [KEY_SPACE] = {"space map", 2, .is_sound = is_group},
    [KEY_TRUNCATION] = {"truncation", 1, PART_OF_INODE, .is_sound = is_number},
    [KEY_RESHAPE] = {"policy change", 1, PART_OF_INODE, .is_sound = is_number},
    [KEY_QUEUE] = {"queue", .ids = 3},
    [KEY_LEARNED] = {"learned", .ids = 0}, /* advice, which its reader may refuse */
    [KEY_NAME] = {"name", 1, .has_name = true, .of_inode = true, .is_sound = is_entry_by_name},
    [KEY_ENTRY] = {"directory entry", 2, .of_inode = true, .is_sound = is_entry_by_cookie},
    [KEY_XATTR] = {"attribute", 1, .has_name = true, PART_OF_INODE, .is_sound = is_attribute},
    [KEY_TARGET] = {"link target", 1, PART_OF_INODE, .is_sound = is_target},
    [KEY_DAMAGED] = {"damage", 1, PART_OF_INODE, .count_in = damaged_files_in},
    [KEY_INODE] = {"inode", 1, PART_OF_INODE, .is_sound = is_inode, .count_in = inodes_in},
    [KEY_STRIPE] = {"stripe", 2, .of_inode = true, .is_sound = is_stripe},
};

static bool has_its_shape(const struct key *key, const struct key_kind_info *kind)
{
    size_t id_bytes = PREFIX_OF_KIND + kind->ids * ID_BYTES;
    if (!kind->has_name)
        return kind->ids == 0 || key->length == id_bytes;
    return key->length > id_bytes && strlen((const char *)key->bytes + id_bytes) == key->length - id_bytes;
}

bool is_well_formed(const struct key *key, struct span value)
{
    assert(key->bytes[0] > 0 && key->bytes[0] < KEY_KINDS);
    const struct key_kind_info *kind = &key_kinds[key->bytes[0]];
    return has_its_shape(key, kind) && (!kind->is_sound || kind->is_sound(key, value));
}
