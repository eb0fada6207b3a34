#include "tests/sim/user.h"

#include "fs/learn/move.h"
#include "tests/sim/glitch.h"
#include "tests/sim/scheduler.h"
#include "tests/sim/world.h"

#include <linux/falloc.h>
#include <unistd.h>

static bool went_well(struct user *user, int64_t result, const char *action)
{
    if (result >= 0)
        return true;
    if (result == -ENOSPC && world.may_be_full)
        return false;
    EXPECT(allocation_has_failed() || glitch_was_long(), "%s failed: %s", action, strerror((int)-result));
    user->gave_up = true;
    return false;
}

static struct model_file *file_named(const struct user *user, unsigned name)
{
    return user->gave_up ? NULL : user->model.names.files[name];
}

void user_set_up(struct user *user, unsigned number, uint64_t max_file_bytes)
{
    user->model.max_file_bytes = max_file_bytes;
    for (unsigned i = 0; i < COUNT_OF(user->model.directories); i++) {
        char name[32];
        struct fs_entry entry;
        snprintf(name, sizeof name, "user%u-%u", number, i);
        EXPECT(fs_create(world.fs, ROOT_INO, name, &(struct fs_new){.mode = S_IFDIR | 0755}, &entry) == 0,
               "mkdir failed");
        user->model.directories[i] = entry.attributes.st_ino;
    }
    EXPECT(fs_fsync(world.fs, ROOT_INO) == 0, "fsync failed");
    model_synced(&user->model, NULL);
}

void user_create(struct user *user, unsigned name)
{
    struct names names = user->model.names;
    if (user->gave_up || names.files[name] || !(names.files[name] = model_new_file(&user->model)))
        return;
    model_allow_names(&user->model, names);
    struct fs_name where = model_name(&user->model, name);
    struct fs_entry entry;
    if (!went_well(user,
                   fs_create(world.fs, where.directory, where.name, &(struct fs_new){.mode = S_IFREG | 0644}, &entry),
                   "create")) {
        user->model.allowed_names.count -= !user->gave_up;
        return;
    }
    sim_note("created %llu", (unsigned long long)entry.attributes.st_ino);
    names.files[name]->ino = entry.attributes.st_ino;
    user->model.names = names;
    fs_forget(world.fs, entry.attributes.st_ino, 1);
}

static void note_range(const char *action, const struct model_file *file, uint64_t offset, uint64_t length)
{
    sim_note("%s %llu at %llu+%llu (block %llu)", action, (unsigned long long)file->ino, (unsigned long long)offset,
             (unsigned long long)length, (unsigned long long)offset / BLOCK_BYTES);
}

uint64_t user_write(struct user *user, unsigned name, uint64_t offset, uint64_t length)
{
    struct model_file *file = file_named(user, name);
    if (!file || offset >= user->model.max_file_bytes)
        return 0;
    length = MIN(MIN(length, MAX_IO_BYTES), user->model.max_file_bytes - offset);
    uint64_t *words = malloc(length + sizeof *words);
    EXPECT(words, "no memory");
    for (uint64_t i = 0, word = sim_random(); i <= length / sizeof *words; i++)
        words[i] = word += 0x9e3779b97f4a7c15;
    note_range("write", file, offset, length);
    model_allow_bytes(file, offset, (uint8_t *)words, length);
    ssize_t written = fs_write(world.fs, file->ino, offset, words, length);
    if (went_well(user, written, "write")) {
        model_set_bytes(file, offset, (uint8_t *)words, (uint64_t)written);
        file->size = written ? MAX(file->size, offset + (uint64_t)written) : file->size;
        (void)went_well(user, (uint64_t)written < length ? -ENOSPC : 0, "the rest of a write");
    }
    free(words);
    return (uint64_t)MAX(written, 0);
}

/* A hole must read as zeros, and the blocks that stat counts must be those that are not holes. */
static void check_holes(struct user *user, const struct model_file *file)
{
    uint64_t data_bytes = 0;
    for (int64_t hole = 0, data; (uint64_t)hole < file->size;) {
        data = fs_seek(world.fs, file->ino, (uint64_t)hole, SEEK_DATA);
        data = data == -ENXIO ? (int64_t)file->size : data;
        for (int64_t at = hole; at < data; at += BLOCK_BYTES)
            EXPECT(!memcmp(file->bytes + at, zero_page, BLOCK_BYTES), "a hole in inode %llu has data",
                   (unsigned long long)file->ino);
        hole =
            data < 0 || (uint64_t)data == file->size ? data : fs_seek(world.fs, file->ino, (uint64_t)data, SEEK_HOLE);
        if (!went_well(user, hole, "lseek"))
            return;
        data_bytes += (uint64_t)(hole - data);
    }
    struct stat attributes;
    if (went_well(user, fs_getattr(world.fs, file->ino, &attributes), "stat"))
        EXPECT((uint64_t)attributes.st_size == file->size && (uint64_t)attributes.st_blocks * 512 >= data_bytes,
               "inode %llu has the wrong size or too few blocks", (unsigned long long)file->ino);
}

void user_read(struct user *user, unsigned name, uint64_t offset, uint64_t length)
{
    struct model_file *file = file_named(user, name);
    if (!file)
        return;
    uint8_t *bytes = malloc(length + 1);
    EXPECT(bytes, "no memory");
    int64_t found = read_file(world.fs, file->ino, offset, length, bytes);
    uint64_t expected = offset < file->size ? MIN(length, file->size - offset) : 0;
    if (went_well(user, found, "read"))
        EXPECT((uint64_t)found == expected && (!found || !memcmp(bytes, file->bytes + offset, expected)),
               "inode %llu reads wrongly at %llu+%llu", (unsigned long long)file->ino, (unsigned long long)offset,
               (unsigned long long)length);
    free(bytes);
    if (!user->gave_up && sim_one_in(4))
        check_holes(user, file);
}

static void must_not_lack_room(int result, const char *action)
{
    EXPECT(result != -ENOSPC, "%s found no room", action);
}

void user_truncate(struct user *user, unsigned name, uint64_t size)
{
    struct model_file *file = file_named(user, name);
    if (!file)
        return;
    size = MIN(size, user->model.max_file_bytes);
    uint64_t cut = size < file->size ? file->size - size : 0;
    note_range("truncate", file, size, 0);
    model_allow_size(file, size);
    model_allow_bytes(file, size, NULL, cut);
    int result = fs_setattr(world.fs, file->ino, SET_SIZE, &(struct stat){.st_size = (off_t)size});
    must_not_lack_room(result, "truncate");
    if (went_well(user, result, "truncate")) {
        model_set_bytes(file, size, NULL, cut);
        file->size = size;
    }
}

void user_fallocate(struct user *user, unsigned name, int mode, uint64_t offset, uint64_t length)
{
    struct model_file *file = file_named(user, name);
    if (!file || offset >= user->model.max_file_bytes)
        return;
    length = MIN(length, user->model.max_file_bytes - offset);
    uint64_t size = mode & FALLOC_FL_KEEP_SIZE ? file->size : MAX(file->size, offset + length);
    uint64_t zeros = mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE) ? length : 0;
    note_range(zeros ? "zero" : "fallocate", file, offset, length);
    model_allow_size(file, size);
    model_allow_bytes(file, offset, NULL, zeros);
    int result = fs_fallocate(world.fs, file->ino, mode, offset, length);
    if (mode & FALLOC_FL_PUNCH_HOLE)
        must_not_lack_room(result, "punching a hole");
    file->size = went_well(user, result, "fallocate") ? size : file->size;
    if (!user->gave_up)
        model_set_bytes(file, offset, NULL, zeros);
}

void user_fsync(struct user *user, unsigned name)
{
    struct model_file *file = file_named(user, name);
    if (!file)
        return;
    int result = fs_fsync(world.fs, file->ino);
    sim_note("fsync of %llu returned", (unsigned long long)file->ino);
    must_not_lack_room(result, "fsync");
    /* An fsync that has run out of patience loses nothing, so the user goes on. */
    if (!(result == -EIO && glitch_was_long()) && went_well(user, result, "fsync"))
        model_synced(&user->model, file);
    maybe_cut_power();
}

void user_sync(struct user *user)
{
    struct error error;
    if (!user->gave_up && went_well(user, fs_sync(world.fs, &error), "sync"))
        model_all_synced(&user->model);
    sim_note("sync returned");
    maybe_cut_power();
}

static bool may_change_names(struct user *user, struct names names)
{
    if (!user->gave_up)
        model_allow_names(&user->model, names);
    return !user->gave_up;
}

void user_rename(struct user *user, unsigned from, unsigned to, unsigned flags)
{
    struct names names = user->model.names;
    struct model_file *moved = names.files[from], *replaced = names.files[to];
    if (!moved || moved == replaced || (flags & RENAME_EXCHANGE && !replaced))
        return;
    names.files[to] = moved;
    names.files[from] = flags & RENAME_EXCHANGE ? replaced : NULL;
    sim_note("rename %llu", (unsigned long long)moved->ino);
    if (may_change_names(user, names) &&
        went_well(user, fs_rename(world.fs, model_name(&user->model, from), model_name(&user->model, to), flags, NULL),
                  "rename"))
        user->model.names = names;
}

void user_link(struct user *user, unsigned from, unsigned to)
{
    struct names names = user->model.names;
    struct fs_name where = model_name(&user->model, to);
    struct fs_entry entry;
    if (!names.files[from] || names.files[to])
        return;
    names.files[to] = names.files[from];
    if (may_change_names(user, names) &&
        went_well(user, fs_link(world.fs, names.files[to]->ino, where.directory, where.name, &entry), "link")) {
        user->model.names = names;
        fs_forget(world.fs, entry.attributes.st_ino, 1);
    }
}

void user_unlink(struct user *user, unsigned name)
{
    struct names names = user->model.names;
    struct fs_name where = model_name(&user->model, name);
    if (!names.files[name])
        return;
    sim_note("unlink %llu", (unsigned long long)names.files[name]->ino);
    names.files[name] = NULL;
    int result = may_change_names(user, names) ? fs_unlink(world.fs, where.directory, where.name) : -EIO;
    must_not_lack_room(result, "unlink");
    if (went_well(user, result, "unlink"))
        user->model.names = names;
}

void user_hold(struct user *user, unsigned name)
{
    struct fs_name where = model_name(&user->model, name);
    struct fs_entry entry;
    if (user->held_ino && !user->gave_up &&
        went_well(user, fs_getattr(world.fs, user->held_ino, &entry.attributes), "fstat"))
        fs_forget(world.fs, user->held_ino, 1);
    bool found =
        file_named(user, name) && went_well(user, fs_lookup(world.fs, where.directory, where.name, &entry), "open");
    user->held_ino = found ? entry.attributes.st_ino : 0;
}

void user_set_policy(struct user *user, unsigned name, const char *text)
{
    struct model_file *file = file_named(user, name);
    struct error error;
    if (!file)
        return;
    sim_note("policy of %llu: %s", (unsigned long long)file->ino, text);
    int result = fs_set_policy(world.fs, file->ino, text, &error);
    if (result != -EINVAL) /* too wide for the drives */
        (void)went_well(user, result, "setting a policy");
}

void user_move_chunk(struct user *user, unsigned name, uint64_t chunk, unsigned member)
{
    struct model_file *file = file_named(user, name);
    /* The first slots of a drive's first groups are in use, just freed, or free. */
    uint64_t slot = sim_below(3) * GROUP_SLOTS;
    struct chunk_move move = {file ? file->ino : 0, chunk,
                              .target = place_at(member, (slot + sim_below(8)) * CHUNK_BLOCKS)};
    move.exact = sim_one_in(2);
    move.afresh = sim_one_in(4);
    int result = file ? fs_move_chunk(world.fs, move) : 0;
    /* There may be no such chunk, or the drive may be unfit to take it. */
    if (result == -EIO || result == -ENOMEM || result == -EUCLEAN)
        (void)went_well(user, result, "moving a chunk");
}

static uint64_t pick_length(void)
{
    static const uint64_t units[] = {1, 512, BLOCK_BYTES, BLOCK_BYTES, CHUNK_BYTES, 4 * CHUNK_BYTES};
    uint64_t unit = units[sim_below(COUNT_OF(units))];
    return unit * (1 + sim_below(unit == 1 ? 9000 : unit < CHUNK_BYTES ? 5 : 3));
}

static uint64_t pick_offset(const struct user *user, unsigned name)
{
    static const uint64_t alignments[] = {1, BLOCK_BYTES, BLOCK_BYTES, CHUNK_BYTES, 4 * CHUNK_BYTES};
    uint64_t size = user->model.names.files[name] ? user->model.names.files[name]->size : 0;
    uint64_t alignment = alignments[sim_below(COUNT_OF(alignments))];
    return sim_one_in(4) ? size
                         : sim_below(sim_one_in(6) ? user->model.max_file_bytes : size + 1) / alignment * alignment;
}

static void change_names_at_random(struct user *user, unsigned name)
{
    unsigned other = (unsigned)sim_below(NAMES), choice = (unsigned)sim_below(6);
    if (choice < 2)
        user_rename(user, name, other, choice ? RENAME_EXCHANGE : 0);
    else if (choice < 3)
        user_link(user, name, other);
    else if (choice < 5)
        user_unlink(user, name);
    else
        user_hold(user, name);
}

static void manage_at_random(struct user *user, unsigned name)
{
    static const char *const policies[] = {"level=raid6", "level=raid10", "level=auto", "width=2",      "width=3",
                                           "width=auto",  "width=6",      "goal=speed", "goal=balanced"};
    if (sim_one_in(3))
        user_sync(user);
    else if (sim_one_in(2))
        user_set_policy(user, name, policies[sim_below(COUNT_OF(policies))]);
    else
        user_move_chunk(user, name, pick_offset(user, name) / CHUNK_BYTES, (unsigned)sim_below(8));
}

void user_act_at_random(struct user *user)
{
    static const int modes[] = {0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                FALLOC_FL_ZERO_RANGE};
    unsigned name = (unsigned)sim_below(NAMES), choice = (unsigned)sim_below(100);
    uint64_t offset = pick_offset(user, name), length = pick_length();
    if (!user->model.names.files[name])
        user_create(user, name);
    else if (choice < 45)
        (void)user_write(user, name, offset, length);
    else if (choice < 62)
        user_fsync(user, name);
    else if (choice < 76)
        user_read(user, name, offset, length);
    else if (choice < 81)
        user_truncate(user, name, offset);
    else if (choice < 86)
        user_fallocate(user, name, modes[sim_below(COUNT_OF(modes))], offset, length);
    else if (choice < 93)
        change_names_at_random(user, name);
    else if (choice < 97)
        manage_at_random(user, name);
    else
        sim_sleep(sim_below(7 * NS_PER_S));
}
