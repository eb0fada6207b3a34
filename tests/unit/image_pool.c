#include "tests/unit/image_pool.h"

#include "fs/mount/open.h"
#include "fs/txg/checkpoint.h"

#include <fcntl.h>
#include <ftw.h>
#include <unistd.h>

void give_up(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, condition);
    abort();
}

int image_open(const struct image_pool *images, unsigned member)
{
    int file = openat(images->directory, (char[]){'d', (char)('0' + member), '\0'}, O_RDWR | O_CREAT, 0600);
    MUST(file >= 0);
    return file;
}

struct image_pool image_pool_make(void)
{
    struct image_pool images;
    struct probes probes = {0};
    struct error error;
    const char *parent = getenv("TMPDIR");
    snprintf(images.path, sizeof images.path, "%s/adaptfs-unit-XXXXXX", parent ? parent : "/dev/shm");
    MUST(mkdtemp(images.path));
    images.directory = open(images.path, O_RDONLY | O_DIRECTORY);
    MUST(mkdirat(images.directory, ".adaptfs", 0700) == 0);
    images.index_directory = openat(images.directory, ".adaptfs", O_RDONLY | O_DIRECTORY);
    for (unsigned member = 0; member < IMAGE_COUNT; member++) {
        int file = image_open(&images, member);
        MUST(ftruncate(file, MIN_DRIVE_BYTES) == 0 && close(file) == 0);
        MUST(probes_add(&probes, images.directory, (char[]){'d', (char)('0' + member), '\0'},
                        &(struct probe_options){.writable = true}, &error) == 0);
        probes.items[member].drive->kind = DRIVE_SSD;
    }
    MUST(fs_format(&probes, &(struct fs_format){0}, &error) == 0);
    probes_free(&probes);
    return images;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

void image_pool_remove(struct image_pool *images)
{
    MUST(close(images->index_directory) == 0 && close(images->directory) == 0);
    MUST(nftw(images->path, remove_entry, 4, FTW_DEPTH | FTW_PHYS) == 0);
}

struct pool *image_pool_open_raw(const struct image_pool *images)
{
    struct pool *pool;
    struct error error;
    struct pool_options options = {.writable = true, .timeout_ms = fs_default_options().timeout_ms};
    MUST(pool_open(images->directory, &options, &pool, &error) == 0);
    return pool;
}

struct fs *image_pool_open(const struct image_pool *images)
{
    struct fs *fs;
    struct error error;
    struct fs_options options = fs_default_options();
    options.index_directory = images->index_directory;
    options.atime = ATIME_NEVER;
    MUST(fs_load(image_pool_open_raw(images), &options, &fs, &error) == 0);
    MUST(fs_load_space(fs, &error) == 0 && fs_recover(fs, &error) == 0);
    return fs;
}

void checkpoint_now(struct fs *fs)
{
    mutex_lock(&fs->lock);
    MUST(checkpoint(fs) == 0);
    mutex_unlock(&fs->lock);
}

void crash(struct fs *fs)
{
    fs->writable = false;
    MUST(fs_close(fs) == 0);
}

uint64_t make_inode(struct fs *fs, uint64_t directory, const char *name, mode_t mode)
{
    struct fs_entry entry;
    struct fs_new what = {.mode = mode, .target = S_ISLNK(mode) ? "some/target" : NULL};
    MUST(fs_create(fs, directory, name, &what, &entry) == 0);
    fs_forget(fs, entry.attributes.st_ino, 1);
    return entry.attributes.st_ino;
}

uint64_t inode_at(struct fs *fs, const char *path)
{
    uint64_t ino = ROOT_INO;
    for (size_t length; *(path += strspn(path, "/")); path += length) {
        char name[MAX_NAME_BYTES + 1];
        struct fs_entry entry;
        length = strcspn(path, "/");
        snprintf(name, sizeof name, "%.*s", (int)length, path);
        if (fs_lookup(fs, ino, name, &entry) != 0)
            return 0;
        ino = entry.attributes.st_ino;
        fs_forget(fs, ino, 1);
    }
    return ino;
}

void fill_pattern(uint8_t *bytes, uint64_t offset, size_t length, unsigned seed)
{
    for (uint64_t at = offset; at < offset + length; at++)
        *bytes++ = (uint8_t)(at % 2 ? at / BLOCK_BYTES : seed);
}

void write_pattern(struct fs *fs, uint64_t ino, uint64_t offset, size_t length, unsigned seed)
{
    static uint8_t bytes[MAX_IO_BYTES];
    MUST(length <= sizeof bytes);
    fill_pattern(bytes, offset, length, seed);
    MUST(fs_write(fs, ino, offset, bytes, length) == (ssize_t)length);
}

bool has_pattern(struct fs *fs, uint64_t ino, uint64_t offset, size_t length, unsigned seed)
{
    static uint8_t wanted[MAX_IO_BYTES], found[MAX_IO_BYTES + BLOCK_BYTES];
    struct fs_read read = {ino, offset, .length = length};
    fs_read_together(fs, &read, 1);
    if (read.result != 0)
        return false;
    fill_pattern(wanted, offset, length, seed);
    pages_to_bytes(read.data.pages, found, read.data.skip + read.data.length);
    pages_release(read.data.pages, read.data.page_count);
    return read.data.length == length && !memcmp(found + read.data.skip, wanted, length);
}
