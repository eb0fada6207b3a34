#include "tests/sim/model.h"

#include "raid/drive/geometry.h"
#include "raid/util/bytes.h"
#include "tests/sim/scheduler.h"

#include <sys/mman.h>

/* Not the filesystem's allocator, which may be made to fail. */
#define APPEND(array, item) \
    do { \
        if ((array)->count == (array)->capacity) { \
            (array)->capacity = 2 * (array)->capacity + 2; \
            (array)->items = reallocarray((array)->items, (array)->capacity, sizeof *(array)->items); \
            EXPECT((array)->items, "no memory for the model"); \
        } \
        (array)->items[(array)->count++] = (item); \
    } while (0)

struct fs_name model_name(const struct model *model, unsigned name)
{
    static const char *const names[NAMES] = {"a", "b", "c", "d", "e", "f"};
    return (struct fs_name){model->directories[name % 2], names[name]};
}

static uint64_t block_sum(const uint8_t *block)
{
    return sum64(0, block, BLOCK_BYTES);
}

static bool is_among(const struct choices *choices, uint64_t value)
{
    for (size_t i = 0; i < choices->count; i++)
        if (choices->items[i] == value)
            return true;
    return false;
}

static void allow(struct choices *choices, uint64_t value)
{
    if (!is_among(choices, value))
        APPEND(choices, value);
}

static bool is_named_in(const struct names *names, const struct model_file *file)
{
    for (unsigned name = 0; name < NAMES; name++)
        if (names->files[name] == file)
            return true;
    return false;
}

struct model_file *model_new_file(struct model *model)
{
    for (struct model_file *file = model->files; file < model->files + MAX_MODEL_FILES; file++) {
        if (file->in_use)
            continue;
        *file = (struct model_file){.in_use = true, .block_count = model->max_file_bytes / BLOCK_BYTES};
        file->bytes = mmap(NULL, model->max_file_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        file->blocks = calloc(file->block_count, sizeof *file->blocks);
        EXPECT(file->bytes != MAP_FAILED && file->blocks, "no memory for the model");
        allow(&file->sizes, 0);
        return file;
    }
    return NULL;
}

static void free_file(struct model_file *file)
{
    for (uint64_t block = 0; block < file->block_count; block++)
        free(file->blocks[block].items);
    free(file->blocks);
    free(file->sizes.items);
    EXPECT(munmap(file->bytes, file->block_count * BLOCK_BYTES) == 0, "cannot free a file");
    file->in_use = false;
}

void model_allow_names(struct model *model, struct names names)
{
    APPEND(&model->allowed_names, names);
}

void model_allow_size(struct model_file *file, uint64_t size)
{
    allow(&file->sizes, size);
}

void model_allow_bytes(struct model_file *file, uint64_t offset, const uint8_t *bytes, uint64_t length)
{
    for (uint64_t at = offset, next; at < offset + length; at = next) {
        uint8_t block[BLOCK_BYTES];
        struct choices *choices = &file->blocks[at / BLOCK_BYTES];
        next = MIN(at - at % BLOCK_BYTES + BLOCK_BYTES, offset + length);
        if (choices->count == 0 && !bytes)
            continue;
        memcpy(block, file->bytes + at - at % BLOCK_BYTES, BLOCK_BYTES);
        allow(choices, block_sum(block));
        memcpy(block + at % BLOCK_BYTES, bytes ? bytes + (at - offset) : zero_page->bytes, next - at);
        allow(choices, block_sum(block));
        /* A long write takes effect a stripe at a time. */
        if (bytes && next > file->size && (next % CHUNK_BYTES == 0 || next == offset + length))
            allow(&file->sizes, next);
    }
}

void model_set_bytes(struct model_file *file, uint64_t offset, const uint8_t *bytes, uint64_t length)
{
    if (bytes)
        memcpy(file->bytes + offset, bytes, length);
    else
        memset(file->bytes + offset, 0, length);
}

void model_synced(struct model *model, struct model_file *file)
{
    model->allowed_names.count = 0;
    model_allow_names(model, model->names);
    for (struct model_file *old = model->files; old < model->files + MAX_MODEL_FILES; old++)
        if (old->in_use && !is_named_in(&model->names, old))
            free_file(old);
    if (!file || !file->in_use)
        return;
    file->sizes.count = 0;
    allow(&file->sizes, file->size);
    for (uint64_t block = 0; block < file->block_count; block++) {
        if (file->blocks[block].count < 2)
            continue;
        file->blocks[block].count = 0;
        allow(&file->blocks[block], block_sum(file->bytes + block * BLOCK_BYTES));
    }
}

void model_all_synced(struct model *model)
{
    for (unsigned name = 0; name < NAMES; name++)
        model_synced(model, model->names.files[name]);
}

static size_t take_bytes(struct fs_data *data, uint8_t *bytes)
{
    for (size_t at = data->skip, end = data->skip + data->length, part; at < end; at += part, bytes += part) {
        part = MIN(end - at, BLOCK_BYTES - at % BLOCK_BYTES);
        memcpy(bytes, data->pages[at / BLOCK_BYTES]->bytes + at % BLOCK_BYTES, part);
    }
    pages_release(data->pages, data->page_count);
    return data->length;
}

int64_t read_file(struct fs *fs, uint64_t ino, uint64_t offset, uint64_t length, uint8_t *bytes)
{
    enum { MOST_PARTS = 3 };
    for (uint64_t done = 0;;) {
        struct fs_read parts[MOST_PARTS];
        size_t count = 1 + sim_below(MOST_PARTS);
        uint64_t asked = done, before = done;
        for (size_t i = 0; i < count; asked += parts[i++].length)
            parts[i] = (struct fs_read){ino, offset + asked, .length = MIN(length - asked, MAX_IO_BYTES / 4 / count)};
        fs_read_together(fs, parts, count);
        int result = 0;
        for (size_t i = 0; i < count; i++) {
            result = result ? result : parts[i].result;
            done += parts[i].result ? 0 : take_bytes(&parts[i].data, bytes + (parts[i].offset - offset));
        }
        if (result != 0 || done == before)
            return result ? result : (int64_t)done;
    }
}

static void check_file(struct model_file *file, struct fs *fs, const struct stat *found)
{
    unsigned long long ino = found->st_ino;
    uint64_t size = (uint64_t)found->st_size;
    EXPECT(is_among(&file->sizes, size), "inode %llu has size %llu, not %llu", ino, (unsigned long long)size,
           (unsigned long long)file->size);
    if (file->size > size)
        memset(file->bytes + size, 0, file->size - size);
    int64_t length = read_file(fs, ino, 0, size, file->bytes);
    EXPECT(length == (int64_t)size, "reading inode %llu gives %lld", ino, (long long)length);
    file->size = size;
    file->ino = ino;
    for (uint64_t block = 0; block * BLOCK_BYTES < size; block++) {
        const uint8_t *bytes = file->bytes + block * BLOCK_BYTES;
        bool allowed = file->blocks[block].count ? is_among(&file->blocks[block], block_sum(bytes))
                                                 : !memcmp(bytes, zero_page, BLOCK_BYTES);
        EXPECT(allowed, "block %llu of inode %llu is neither old nor new", (unsigned long long)block, ino);
    }
    /* What a crash has cut off is zeros, should the file grow again. */
    for (uint64_t block = DIVIDE_UP(size, BLOCK_BYTES); block < file->block_count; block++)
        if (file->blocks[block].count)
            allow(&file->blocks[block], block_sum(zero_page->bytes));
}

static bool matches(const struct names *names, const struct stat found[NAMES])
{
    for (unsigned name = 0; name < NAMES; name++) {
        const struct model_file *file = names->files[name];
        if (!file != !found[name].st_ino || (file && file->ino && file->ino != found[name].st_ino))
            return false;
    }
    return true;
}

void model_check_recovered(struct model *model, struct fs *fs)
{
    struct stat found[NAMES] = {0};
    for (unsigned name = 0; name < NAMES; name++) {
        struct fs_entry entry;
        int result = fs_lookup(fs, model_name(model, name).directory, model_name(model, name).name, &entry);
        EXPECT(result == 0 || result == -ENOENT, "looking up a name gives %s", strerror(-result));
        if (result == 0) {
            found[name] = entry.attributes;
            fs_forget(fs, entry.attributes.st_ino, 1);
        }
    }
    size_t state = 0;
    while (state < model->allowed_names.count && !matches(&model->allowed_names.items[state], found))
        state++;
    EXPECT(state < model->allowed_names.count, "the names are as they never were since the last fsync");
    model->names = model->allowed_names.items[state];
    for (unsigned name = 0; name < NAMES; name++)
        if (model->names.files[name])
            check_file(model->names.files[name], fs, &found[name]);
}
