/* A POSIX ACL in the kernel's form, as it is stored in an extended attribute. Pure. */
#pragma once

#include "fs/format/key.h"

enum { ACL_CLASSES = 3 };

/* Where the permissions of other, group and owner are, in the order of their bits in a mode. */
struct acl_classes {
    size_t at[ACL_CLASSES];
    bool is_minimal;
};

/* -EINVAL if it is no ACL. */
int acl_find_classes(struct span acl, struct acl_classes *classes);

/* Sets the permission bits of `mode` from an ACL. Returns 1 if those say it all, 0 if not, or -EINVAL. */
int acl_to_mode(struct span acl, uint32_t *mode);
