/*
 * The filesystem, below FUSE: what a mount, the simulator and fsck drive. admin.h has the rest.
 *
 * Every function is safe from any thread, and returns a negative errno on failure. Permissions are the caller's to
 * check. A call that fills a `struct fs_entry` takes a reference to the inode, which keeps it alive when it has no
 * names left, until fs_forget.
 *
 * While too many drives are out, a call that needs them waits. It ends in -EIO when the pool's patience does, and in
 * -EINTR if the thread's own says that it is interrupted (raid/util/os.h).
 */
#pragma once

#include "fs/format/limits.h"
#include "raid/util/error.h"
#include "raid/util/page.h"

#include <sys/stat.h>
#include <sys/statvfs.h>

enum { MAX_IO_BYTES = 1 << 20 };
#define DEFAULT_CACHE_BYTES (256ULL << 20)
#define MIN_CACHE_BYTES (8ULL << 20)

enum atime_rule { ATIME_RELATIVE, ATIME_NEVER, ATIME_ALWAYS };
/* How much a resync yields to users. */
enum rebuild_pace { REBUILD_NORMAL, REBUILD_GENTLE, REBUILD_URGENT };

struct miner_kind;

struct fs_options {
    int index_directory; /* borrowed; -1 for a temporary index */
    uint64_t cache_bytes;
    unsigned timeout_ms;
    unsigned patience_ms; /* how long programs wait for drives that are out; 0 for the default */
    unsigned cold_after_s;
    unsigned index_wait_ms; /* how long the mount waits for a rebuild of the index, before it goes on beside it */
    unsigned index_rest_ms; /* a pause after each record of that rebuild, so that a test's small one takes long */
    bool read_only;
    bool force; /* write without a majority of the drives */
    bool paper_scoring;
    bool manual_planner;
    bool no_monitor;                         /* so nothing is learned, or prefetched */
    const struct miner_kind *prefetch_miner; /* NULL for no prefetching */
    enum atime_rule atime;
    enum rebuild_pace rebuild;
    /* Called with no lock held, on a thread of the filesystem's. May be NULL. */
    void (*notify)(const char *event, const char *detail);
};

struct fs;

struct fs_entry {
    struct stat attributes;
    uint64_t generation;
};

struct fs_options fs_default_options(void);

/* `pool_directory` is borrowed until fs_close. */
int fs_open(int pool_directory, const struct fs_options *options, struct fs **fs, struct error *error);
/* Makes everything durable and frees the filesystem. No other call may be running. */
int fs_close(struct fs *fs);
/* False if it was opened read-only, or has no majority of its drives. */
bool fs_is_writable(const struct fs *fs);

int fs_lookup(struct fs *fs, uint64_t directory, const char *name, struct fs_entry *entry);
void fs_forget(struct fs *fs, uint64_t ino, uint64_t references);
/* The first inode after `ino` that has references, or 0. */
uint64_t fs_next_referenced(struct fs *fs, uint64_t ino);
int fs_getattr(struct fs *fs, uint64_t ino, struct stat *attributes);

enum {
    SET_MODE = 1 << 0,
    SET_UID = 1 << 1,
    SET_GID = 1 << 2,
    SET_SIZE = 1 << 3,
    SET_ATIME = 1 << 4,
    SET_MTIME = 1 << 5,
    SET_CTIME = 1 << 6,
};
/* Sets the `fields` of `attributes`, and fills in the rest. A time may be UTIME_NOW. */
int fs_setattr(struct fs *fs, uint64_t ino, unsigned fields, struct stat *attributes);

struct fs_new {
    mode_t mode, umask;
    uid_t uid;
    gid_t gid;
    dev_t device;
    const char *target; /* of a symbolic link */
};

int fs_create(struct fs *fs, uint64_t directory, const char *name, const struct fs_new *what, struct fs_entry *entry);
int fs_link(struct fs *fs, uint64_t ino, uint64_t directory, const char *name, struct fs_entry *entry);
int fs_unlink(struct fs *fs, uint64_t directory, const char *name);
int fs_rmdir(struct fs *fs, uint64_t directory, const char *name);

struct fs_name {
    uint64_t directory;
    const char *name;
};

/* `flags` are renameat2's. The owner in `whiteout` is used with RENAME_WHITEOUT. */
int fs_rename(struct fs *fs, struct fs_name from, struct fs_name to, unsigned flags, const struct fs_new *whiteout);
int fs_readlink(struct fs *fs, uint64_t ino, char target[MAX_TARGET_BYTES + 1]);

/* Runs under the filesystem's lock. Returns false if it has no room for the entry, which ends the listing. */
typedef bool fs_entry_visitor(void *state, const char *name, const struct fs_entry *entry, uint64_t offset);

/*
 * Lists the entries after `offset`, oldest first. If `whole`, they come with all their attributes and, but for "." and
 * "..", a reference each; otherwise with the inode number and the type alone. A listing starts at offset 0, goes on
 * from an entry's offset, and leaves out the entries that are made after its start.
 */
int fs_readdir(struct fs *fs, uint64_t directory, uint64_t offset, bool whole, fs_entry_visitor *visit, void *state);

/* `length` bytes, from `skip` bytes into the first page. */
struct fs_data {
    size_t skip, length, page_count;
    struct page *pages[MAX_IO_BYTES / BLOCK_BYTES + 1];
};

enum { MAX_READS_TOGETHER = 16 };

struct fs_read {
    uint64_t ino, offset;
    size_t length; /* at most MAX_IO_BYTES */
    int result;
    struct fs_data data; /* short only at the end of the file. On success the caller releases the pages */
};

/* The drives get the reads in one batch, so each waits for the slowest. */
void fs_read_together(struct fs *fs, struct fs_read *reads, size_t count);
/* Whether that wait is short: no drive has to seek. */
bool fs_has_only_ssds(struct fs *fs);

/* At most MAX_IO_BYTES. Returns the number written. */
ssize_t fs_write(struct fs *fs, uint64_t ino, uint64_t offset, const void *bytes, size_t length);
/* `mode` is fallocate's. */
int fs_fallocate(struct fs *fs, uint64_t ino, int mode, uint64_t offset, uint64_t length);
/* `whence` is SEEK_DATA or SEEK_HOLE. Returns the offset. */
int64_t fs_seek(struct fs *fs, uint64_t ino, uint64_t offset, int whence);
/* Makes this inode's data durable, with every change of names and attributes so far. */
int fs_fsync(struct fs *fs, uint64_t ino);

/* With no capacity, these two return the length needed. */
ssize_t fs_getxattr(struct fs *fs, uint64_t ino, const char *name, void *value, size_t capacity);
ssize_t fs_listxattr(struct fs *fs, uint64_t ino, bool with_trusted, char *names, size_t capacity);
/* `flags` are setxattr's, and this one: the caller is not in the file's group, so a new ACL clears the setgid bit. */
enum { XATTR_DROP_SETGID = 1 << 16 };
int fs_setxattr(struct fs *fs, uint64_t ino, const char *name, const void *value, size_t length, int flags,
                uid_t caller);
int fs_removexattr(struct fs *fs, uint64_t ino, const char *name);

void fs_statfs(struct fs *fs, struct statvfs *room);
