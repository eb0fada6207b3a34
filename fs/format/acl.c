#include "fs/format/acl.h"

#include <errno.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/stat.h>

enum { HEADER_BYTES = 4, ENTRY_BYTES = 8, PERMISSIONS_AT = 2 };

int acl_find_classes(struct span acl, struct acl_classes *classes)
{
    struct reader in = reader_of(acl.bytes, acl.length);
    *classes = (struct acl_classes){.is_minimal = true};
    if (get_number(&in, HEADER_BYTES) != POSIX_ACL_XATTR_VERSION || reader_left(&in) % ENTRY_BYTES)
        return -EINVAL;
    for (size_t at = HEADER_BYTES; at < acl.length; at += ENTRY_BYTES) {
        uint64_t tag = get_number(&in, ENTRY_BYTES) & UINT16_MAX;
        /* The mask stands for the group, and comes after the group's own entry. */
        int class = tag == ACL_OTHER ? 0 : tag == ACL_GROUP_OBJ || tag == ACL_MASK ? 1 : tag == ACL_USER_OBJ ? 2 : -1;
        if (class >= 0)
            classes->at[class] = at + PERMISSIONS_AT;
        classes->is_minimal &= class >= 0 && tag != ACL_MASK;
    }
    return classes->at[0] && classes->at[1] && classes->at[2] ? 0 : -EINVAL;
}

int acl_to_mode(struct span acl, uint32_t *mode)
{
    struct acl_classes classes;
    if (acl_find_classes(acl, &classes) != 0)
        return -EINVAL;
    *mode &= ~(uint32_t)ACCESSPERMS;
    for (unsigned class = 0; class < ACL_CLASSES; class ++)
        *mode |= (acl.bytes[classes.at[class]] & 7U) << 3 * class;
    return classes.is_minimal;
}
