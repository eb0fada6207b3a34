#include "fs/store/index_file.h"

#include "fs/format/key.h"
#include "fs/store/guard.h"

#include <errno.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MAP_STEP_BYTES = 4 << 20 };

/* The arguments of a function that maps the file, under the guard. */
struct mapping {
    struct index_file *file;
    uint64_t bytes;
    const char *path;
    unsigned flags;
};

int error_from_lmdb(int code)
{
    if (code == ENOSPC || code == EDQUOT || code == EFBIG)
        return -ENOSPC;
    return code == 0 || code == ENOMEM || code == EACCES || code == EROFS ? -code : -EUCLEAN;
}

static int start_writing(void *argument)
{
    struct index_file *file = argument;
    int code = mdb_txn_begin(file->environment, NULL, 0, &file->writing);
    return error_from_lmdb(code ? code : mdb_cursor_open(file->writing, file->database, &file->write_cursor));
}

int index_file_start_writing(struct index_file *file)
{
    return guarded(start_writing, file);
}

static bool can_grow(MDB_env *environment)
{
    static const uint8_t zeros[4096];
    mdb_filehandle_t fd;
    struct stat status;
    return mdb_env_get_fd(environment, &fd) == 0 && fstat(fd, &status) == 0 &&
           pwrite(fd, zeros, sizeof zeros, status.st_size) == sizeof zeros;
}

static int commit(void *argument)
{
    struct index_file *file = argument;
    MDB_txn *transaction = file->writing;
    file->writing = NULL;
    int code = mdb_txn_commit(transaction);
    /*
     * LMDB reports a short write as EIO. That is how a disk first says that it is full, but damage can
     * cause one too.
     */
    return code == EIO && !can_grow(file->environment) ? -ENOSPC : error_from_lmdb(code);
}

static int abandon(void *argument)
{
    struct index_file *file = argument;
    MDB_txn *transaction = file->writing;
    file->writing = NULL;
    mdb_txn_abort(transaction);
    return 0;
}

int index_file_end_writing(struct index_file *file, int result)
{
    if (result == 0)
        return guarded(commit, file);
    return guarded(abandon, file) ? -EUCLEAN : result;
}

static void stop_reading(struct index_file *file)
{
    if (file->read_cursor)
        mdb_cursor_close(file->read_cursor);
    file->read_cursor = NULL;
    mdb_txn_abort(file->reading);
    file->reading = NULL;
}

/* LMDB's own order. A damaged page can make a bisection go round for ever, and this is the one call that it makes. */
static int compare_keys(const MDB_val *a, const MDB_val *b)
{
    guard_step();
    return compare_spans((struct span){a->mv_data, a->mv_size}, (struct span){b->mv_data, b->mv_size});
}

/* Any flag is damage, and could start searches that do not go through compare_keys. */
static int open_database(struct index_file *file)
{
    unsigned flags = 0;
    int code = mdb_dbi_open(file->reading, NULL, 0, &file->database);
    code = code ? code : mdb_dbi_flags(file->reading, file->database, &flags);
    return code ? code : flags ? MDB_INCOMPATIBLE : mdb_set_compare(file->reading, file->database, compare_keys);
}

static int start_reading(void *argument)
{
    struct index_file *file = argument;
    stop_reading(file);
    int code = mdb_txn_begin(file->environment, NULL, MDB_RDONLY, &file->reading);
    code = code ? code : open_database(file);
    return error_from_lmdb(code ? code : mdb_cursor_open(file->reading, file->database, &file->read_cursor));
}

int index_file_start_reading(struct index_file *file)
{
    return guarded(start_reading, file);
}

/* Whole steps, with at least one to spare. More than there are addresses for becomes a size that mmap refuses. */
static size_t map_bytes_for(uint64_t bytes)
{
    return (size_t)MIN(bytes / MAP_STEP_BYTES + 2, SIZE_MAX / MAP_STEP_BYTES) * MAP_STEP_BYTES;
}

/* LMDB unmaps before it maps again, and has no way back if that fails. So the new size is tried out first. */
static int grow_map(struct index_file *file, int fd, size_t map_bytes)
{
    void *trial = mmap(NULL, map_bytes, PROT_NONE, MAP_SHARED, fd, 0);
    if (trial == MAP_FAILED || munmap(trial, map_bytes) != 0)
        return -ENOMEM;
    stop_reading(file);
    return mdb_env_set_mapsize(file->environment, map_bytes) == 0 ? 0 : -EUCLEAN;
}

static int reserve(void *argument)
{
    const struct mapping *more = argument;
    MDB_env *environment = more->file->environment;
    MDB_envinfo now;
    mdb_filehandle_t fd;
    struct stat status;
    if (mdb_env_info(environment, &now) != 0 || mdb_env_get_fd(environment, &fd) != 0 || fstat(fd, &status) != 0)
        return -EUCLEAN;
    /* A transaction may copy every page. The file's size says how many there are, since its header may be damaged. */
    uint64_t needed_bytes = 2 * (uint64_t)status.st_size + more->bytes;
    if (map_bytes_for(needed_bytes) <= now.me_mapsize)
        return 0;
    /* A new map has to be faulted in again, so it gets room to last. */
    return grow_map(more->file, fd, map_bytes_for(needed_bytes + needed_bytes / 4));
}

int index_file_reserve(struct index_file *file, size_t count, uint64_t bytes)
{
    /* An item also takes a seal, LMDB's header and a share of the nodes, in pages that may be a quarter full. */
    enum { OVERHEAD_BYTES = 32, SLACK_FACTOR = 4 };
    return guarded(reserve,
                   &(struct mapping){.file = file, .bytes = SLACK_FACTOR * (bytes + (uint64_t)count * OVERHEAD_BYTES)});
}

static void on_lmdb_assertion(MDB_env *environment, const char *message)
{
    (void)environment, (void)message;
    guard_escape();
}

static int open_environment(void *argument)
{
    const struct mapping *mapping = argument;
    MDB_env **environment = &mapping->file->environment;
    int code = mdb_env_create(environment);
    code = code ? code : mdb_env_set_assert(*environment, on_lmdb_assertion);
    code = code ? code : mdb_env_set_mapsize(*environment, map_bytes_for(mapping->bytes));
    code = code ? code : mdb_env_open(*environment, mapping->path, mapping->flags, 0600);
    return code ? error_from_lmdb(code) : start_reading(mapping->file);
}

int index_file_open(struct index_file *file, int directory, const char *name, bool writable)
{
    /* By descriptor, since the pool may be mounted over its own directory. */
    char path[64];
    snprintf(path, sizeof path, "/proc/self/fd/%d/%s", directory, name);
    struct stat status;
    struct mapping mapping = {.file = file,
                              .bytes = stat(path, &status) == 0 ? (uint64_t)status.st_size : 0,
                              .path = path,
                              .flags = (writable ? 0 : MDB_RDONLY) | MDB_NOSUBDIR | MDB_NOLOCK | MDB_NOTLS};
    return guarded(open_environment, &mapping);
}

static int close_environment(void *argument)
{
    struct index_file *file = argument;
    abandon(file);
    stop_reading(file);
    mdb_env_close(file->environment);
    return 0;
}

void index_file_close(struct index_file *file)
{
    (void)guarded(close_environment, file); /* at worst it leaks */
}
