/* The fixed numbers and names of the stored format that callers of the filesystem meet too. */
#pragma once

enum {
    ROOT_INO = 1,
    MAX_XATTR_BYTES = 16384,
    MAX_XATTR_LIST_BYTES = 65536,
    MAX_TARGET_BYTES = 4095,
    MAX_LINKS = 65000,
};
#define MAX_FILE_BYTES (1ULL << 60)
#define ACCESS_ACL "system.posix_acl_access"
#define DEFAULT_ACL "system.posix_acl_default"
