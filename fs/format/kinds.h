/* The one table of what each kind of key is like. Checkpoints, deletion and fsck all go by it. Pure. */
#pragma once

#include "fs/format/derived.h"

struct key_kind_info {
    const char *name; /* as fsck calls it */
    unsigned ids;     /* how many numbers follow the kind; 0 if that is not checked */
    bool has_name;    /* after those */
    bool of_inode;    /* the first number is an inode's */
    bool is_deleted_with_inode;
    bool (*is_sound)(const struct key *key, struct span value); /* or NULL, if any value will do */
    uint64_t *(*count_in)(struct totals *totals);               /* or NULL, if the totals do not count them */
};

extern const struct key_kind_info key_kinds[KEY_KINDS];

/* Whether the item is safe to use. A key that ends in a name must have a zero byte after it. */
bool is_well_formed(const struct key *key, struct span value);
