#include "tests/sim/scenarios.h"

#include "fs/stripes/dirty.h"
#include "tests/sim/glitch.h"
#include "tests/sim/scheduler.h"
#include "tests/sim/world.h"

#include <linux/falloc.h>
#include <unistd.h>

enum { STRIPE_BYTES = 4 * CHUNK_BYTES, FILE_BYTES = 8 * STRIPE_BYTES };
typedef void arming(void);

static struct user *const user = &world.users[0];

static void add_disks(unsigned count)
{
    enum drive_kind kind = (enum drive_kind)sim_below(2);
    bool mixed = sim_one_in(3);
    while (count-- > 0)
        disk_add(MIN_DRIVE_BYTES + sim_below(2) * sim_below(MIN_DRIVE_BYTES / 2),
                 mixed ? (enum drive_kind)sim_below(2) : kind);
}

/* One user, whose first file has two whole stripes and part of a third, and whose second is small. */
static void set_up(unsigned drives, enum level_choice level)
{
    add_disks(drives);
    world_format(level);
    world_add_user(FILE_BYTES);
    user_create(user, 0);
    user_create(user, 1);
    user_write(user, 0, 0, 2 * STRIPE_BYTES + CHUNK_BYTES + 5000);
    user_write(user, 1, 0, 9000);
    user_sync(user);
}

static void first_mount(arming *arm)
{
    add_disks(4 + (unsigned)sim_below(3));
    arm();
    world_format(CHOOSE_AUTO);
    world_add_user(FILE_BYTES);
}

static void overwrite(arming *arm)
{
    set_up(6, (enum level_choice)sim_below(LEVEL_CHOICES));
    arm();
    for (unsigned round = 0; round < 2; round++) {
        user_write(user, 0, sim_below(STRIPE_BYTES), BLOCK_BYTES);
        user_write(user, 0, STRIPE_BYTES + CHUNK_BYTES, CHUNK_BYTES + 100);
        user_write(user, 1, 100, 200);
        user_fsync(user, round);
        user_sync(user);
    }
}

static void whole_stripes(arming *arm)
{
    world.options.cache_bytes = MIN_CACHE_BYTES; /* so that they are written out, not logged */
    set_up(6, CHOOSE_AUTO);
    arm();
    for (unsigned round = 0; round < 2; round++) {
        user_write(user, 0, 0, 4 * STRIPE_BYTES);
        user_write(user, 0, 4 * STRIPE_BYTES, 4 * STRIPE_BYTES);
        user_write(user, 0, BLOCK_BYTES, 100);
        user_fsync(user, 0);
    }
}

static void expect_mirrored(bool mirrored)
{
    uint64_t bytes[2];
    if (!user->gave_up && fs_bytes_by_level(world.fs, user->model.names.files[0]->ino, bytes) == 0 &&
        !transfer_has_failed() && !glitch_has_struck())
        EXPECT((bytes[LEVEL_MIRROR] > 0) == mirrored, "the stripe has not been %s", mirrored ? "split" : "merged");
}

static void make_hot_spot(void)
{
    for (unsigned count = 0; count < 4; count++) {
        user_write(user, 0, count * BLOCK_BYTES, BLOCK_BYTES);
        user_fsync(user, 0);
    }
    user_sync(user);
    expect_mirrored(true);
}

static void split(arming *arm)
{
    world.options.paper_scoring = true;
    set_up(6, CHOOSE_AUTO);
    arm();
    make_hot_spot();
}

static void merge(arming *arm)
{
    world.options.paper_scoring = true;
    world.options.cold_after_s = 60;
    set_up(6, CHOOSE_AUTO);
    make_hot_spot();
    arm();
    if (sim_one_in(2))
        sim_sleep(70 * NS_PER_S);
    else
        for (unsigned count = 0; count < 7; count++, user_fsync(user, 0))
            user_write(user, 0, BLOCK_BYTES, STRIPE_BYTES - 2 * BLOCK_BYTES);
    user_sync(user);
    expect_mirrored(false);
}

static void cut_and_grow(arming *arm)
{
    set_up(4 + (unsigned)sim_below(3), CHOOSE_AUTO);
    arm();
    user_truncate(user, 0, CHUNK_BYTES + sim_below(CHUNK_BYTES));
    user_fsync(user, 0);
    user_truncate(user, 0, 2 * STRIPE_BYTES);
    user_fallocate(user, 0, 0, STRIPE_BYTES, 2 * STRIPE_BYTES);
    user_fallocate(user, 0, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 5000, 20000);
    user_sync(user);
    user_write(user, 0, 2 * STRIPE_BYTES + 10, 10);
    user_fsync(user, 0);
}

static void sync_for_nobody(void *unused)
{
    (void)unused;
    user_sync(&world.nobody);
}

/* The file goes while the checkpoint that empties its only stripe is under way. */
static void empty_and_delete(arming *arm)
{
    set_up(6, CHOOSE_AUTO);
    user_fallocate(user, 1, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, CHUNK_BYTES);
    user_fsync(user, 1);
    arm();
    struct thread *syncer = thread_start("syncer", sync_for_nobody, NULL);
    sim_sleep(sim_below(2 * NS_PER_MS));
    user_unlink(user, 1);
    user_fsync(user, 0);
    if (syncer)
        thread_join(syncer);
}

static void save_by_rename(arming *arm)
{
    set_up(6, CHOOSE_AUTO);
    arm();
    user_hold(user, 0);
    for (unsigned round = 0; round < 2; round++) {
        user_create(user, 3);
        user_write(user, 3, 0, 30000);
        user_fsync(user, 3);
        user_rename(user, 3, 0, 0);
        user_link(user, 0, 2 + 2 * round);
        user_fsync(user, 0);
    }
    user_sync(user);
    user_hold(user, 1);
}

/* Long attributes make the runs many blobs long, so that a merge spans several checkpoints. */
static void compaction(arming *arm)
{
    static const char value[MAX_XATTR_BYTES];
    set_up(6, CHOOSE_AUTO);
    arm();
    for (unsigned round = 0; round < 6 && !user->gave_up; round++) {
        char name[32];
        for (unsigned i = 0; i < 3; i++) {
            snprintf(name, sizeof name, "user.%u", (unsigned)sim_below(8));
            EXPECT(fs_setxattr(world.fs, ROOT_INO, name, value, sizeof value, 0, 0) == 0 || allocation_has_failed() ||
                       glitch_was_long(),
                   "setxattr failed");
        }
        user_create(user, 2);
        user_write(user, 2, 0, 100);
        user_rename(user, 2, 3, 0);
        user_sync(user);
    }
}

static void write_a_little(void)
{
    user_write(user, 0, sim_below(2 * STRIPE_BYTES), BLOCK_BYTES);
    user_write(user, 0, 3 * STRIPE_BYTES, STRIPE_BYTES);
    user_fsync(user, 0);
}

/* The drive fails a write of whole stripes, which the next commit then names. */
static void drive_fails_under_stripes(arming *arm)
{
    world.options.cache_bytes = MIN_CACHE_BYTES;
    set_up(6, CHOOSE_AUTO);
    arm();
    disk_set_state(pick_sound_disk(), DISK_DEAD);
    for (uint64_t at = 0; at < FILE_BYTES; at += MAX_IO_BYTES)
        user_write(user, 0, at, MAX_IO_BYTES);
    user_fsync(user, 0);
}

static void drive_fails(arming *arm)
{
    set_up(6, CHOOSE_AUTO);
    arm();
    for (unsigned count = 0; count < 2 && !transfer_has_failed(); count++) {
        world_calm_down();
        disk_set_state(pick_sound_disk(), sim_one_in(2) ? DISK_DEAD : DISK_HUNG);
        fail_transfer(0); /* a third would be more than is promised */
        user_write(user, 1, 0, 100);
        user_fsync(user, 1);
        write_a_little();
    }
}

static void rebuild(arming *arm)
{
    set_up(4 + (unsigned)sim_below(4), CHOOSE_AUTO);
    struct disk *lost = pick_sound_disk();
    disk_set_state(lost, DISK_DEAD);
    write_a_little();
    user_sync(user);
    arm();
    world_replace(lost);
}

static void drive_returns(arming *arm)
{
    set_up(6, CHOOSE_AUTO);
    struct disk *away = pick_sound_disk();
    disk_set_state(away, sim_one_in(2) ? DISK_DEAD : DISK_LYING);
    write_a_little();
    user_sync(user);
    arm();
    disk_set_state(away, DISK_OK);
    world_repair();
}

static void convert(arming *arm)
{
    static const char *const policies[] = {"level=raid10", "width=6", "level=raid6", "width=3"};
    set_up(8, CHOOSE_AUTO);
    arm();
    for (unsigned count = 0, next = (unsigned)sim_below(COUNT_OF(policies)); count < 2; count++) {
        user_set_policy(user, 0, policies[(next + count) % COUNT_OF(policies)]);
        user_write(user, 0, 100, 100);
        user_sync(user);
    }
}

static void change_protection(arming *arm)
{
    set_up(6, (enum level_choice)sim_below(LEVEL_CHOICES));
    world.needs_every_drive = true;
    arm();
    bool tolerates_none = sim_one_in(2);
    if (tolerates_none)
        fail_transfer(0);
    user_set_policy(user, 0, tolerates_none ? "tolerate=0" : "tolerate=1");
    user_sync(user);
    write_a_little();
    user_set_policy(user, 0, "tolerate=2");
    user_sync(user);
    world.needs_every_drive = user->gave_up;
}

static void move(arming *arm)
{
    set_up(6 + (unsigned)sim_below(2), (enum level_choice)sim_below(LEVEL_CHOICES));
    arm();
    for (unsigned count = 0; count < 3; count++)
        user_move_chunk(user, 0, sim_below(8), (unsigned)sim_below(disk_count));
    user_sync(user);
}

static void write_meanwhile(void *unused)
{
    (void)unused;
    for (unsigned count = 0; count < 10; count++, sim_sleep(sim_below(200 * NS_PER_MS)))
        write_a_little();
}

static void meddle_with_jobs(void *is_over)
{
    for (; !*(bool *)is_over; sim_sleep(sim_below(4 * NS_PER_MS))) {
        struct job_status jobs[MAX_JOBS];
        struct error error;
        if (fs_list_jobs(world.fs, jobs) == 0)
            continue;
        sim_note("the %s is meddled with", jobs[0].name);
        int result = sim_one_in(3) ? fs_cancel_job(world.fs, jobs[0].name, &error)
                                   : fs_pause_job(world.fs, jobs[0].name, !jobs[0].is_paused, &error);
        (void)command_went_well(result == -ENOENT || result == -EINVAL ? 0 : result, &error);
    }
}

static void pause_and_cancel(arming *arm)
{
    struct error error;
    bool is_over = false;
    set_up(5 + (unsigned)sim_below(3), CHOOSE_AUTO);
    arm();
    struct thread *meddler = thread_start("meddler", meddle_with_jobs, &is_over);
    int result = fs_scrub(world.fs, &error);
    (void)command_went_well(result == -ECANCELED ? 0 : result, &error);
    struct disk *disk = pick_sound_disk();
    result = fs_remove_drive(world.fs, disk->model.name, &error);
    if (result != -ECANCELED && command_went_well(result, &error))
        disk->plugged = disk->suspect = false;
    is_over = true;
    if (meddler)
        thread_join(meddler);
    struct job_status jobs[MAX_JOBS];
    for (size_t count = fs_list_jobs(world.fs, jobs); count-- > 0;)
        (void)fs_pause_job(world.fs, jobs[count].name, false, &error); /* it may have ended meanwhile */
    write_a_little();
}

/* The disks may be too mixed to measure, and then it is refused. */
static void calibrate(arming *arm)
{
    struct calibration calibrations[MEDIA_KINDS];
    struct error error;
    set_up(6, CHOOSE_AUTO);
    arm();
    struct thread *writer = thread_start("writer", write_meanwhile, NULL);
    int result = fs_calibrate(world.fs, calibrations, &error);
    (void)command_went_well(result == -EINVAL ? 0 : result, &error);
    if (writer)
        thread_join(writer);
}

static void set_space_aside(void *unused)
{
    (void)unused;
    for (uint64_t at = 3 * STRIPE_BYTES; at < FILE_BYTES; at += STRIPE_BYTES) {
        user_fallocate(user, 0, 0, at, STRIPE_BYTES);
        user_fsync(user, 0);
    }
}

/* The newcomer comes from another pool, whose roots are of a higher epoch. */
static void add_drive(arming *arm)
{
    add_disks(4);
    world_format(CHOOSE_AUTO);
    for (unsigned count = 0; count < 3; count++)
        world_remount();
    world_unmount();
    for (unsigned i = 0; i < disk_count; i++)
        disks[i].plugged = false;
    set_up(4 + (unsigned)sim_below(3), CHOOSE_AUTO);
    if (sim_one_in(2))
        disk_set_state(pick_sound_disk(), DISK_DEAD);
    arm();
    world.foreigner = &disks[0];
    struct thread *writer = thread_start("writer", set_space_aside, NULL);
    world_add_disk(&disks[0]);
    if (writer)
        thread_join(writer);
}

static void remove_drive(arming *arm)
{
    set_up(5 + (unsigned)sim_below(3), CHOOSE_AUTO);
    arm();
    sim_one_in(3) ? world_replace(pick_sound_disk()) : world_remove_disk(pick_sound_disk());
}

static void remount(arming *arm)
{
    set_up(6, CHOOSE_AUTO);
    write_a_little();
    arm();
    world_remount();
    write_a_little();
}

/* The commits are small, so that the log has them all, in many records. */
static void replay(arming *arm)
{
    set_up(4 + (unsigned)sim_below(4), (enum level_choice)sim_below(LEVEL_CHOICES));
    for (unsigned count = 0; count < 12; count++) {
        user_write(user, count % 2, sim_below(2 * STRIPE_BYTES), 1 + sim_below(CHUNK_BYTES));
        user_fsync(user, count % 2);
    }
    world_crash();
    arm();
    world_mount();
    glitch_wait_out();
    fail_allocation(0);
    if (!allocation_has_failed())
        world_check_models();
}

static void scrub(arming *arm)
{
    set_up(6, (enum level_choice)sim_below(LEVEL_CHOICES));
    disk_rot(pick_sound_disk(), 40);
    arm();
    world_repair();
}

static void read_back(arming *arm)
{
    set_up(4 + (unsigned)sim_below(4), (enum level_choice)sim_below(LEVEL_CHOICES));
    for (unsigned count = (unsigned)sim_below(FULL_SPARES + 1); count > 0; count--)
        disk_rot(pick_sound_disk(), 40);
    arm();
    for (unsigned round = 0; round < 2; round++) {
        user_read(user, 0, 0, FILE_BYTES);
        user_read(user, 1, 0, FILE_BYTES);
        user_write(user, 0, 100, 100);
        user_sync(user);
    }
}

static struct record first_stripe(uint64_t ino)
{
    struct record record;
    mutex_lock(&world.fs->lock);
    EXPECT(record_get(world.fs, LAYER_ACTIVE, (struct stripe_key){ino, 0, 0}, &record) == 0, "there is no stripe");
    mutex_unlock(&world.fs->lock);
    return record;
}

/* A sector that takes the whole timeout to fail is met once, and then rewritten. */
static void slow_sector(arming *arm)
{
    set_up(6, CHOOSE_RAID6);
    uint64_t chunk = sim_below(4);
    place where = first_stripe(user->model.names.files[0]->ino).stripe.chunks[chunk].copies[0];
    struct disk *disk = &disks[place_member(where)];
    uint64_t block =
        LOG_START_BLOCK + log_blocks_for(disk->model.size_bytes) + place_block(where) + sim_below(CHUNK_BLOCKS);
    disk->bad_manner = sim_one_in(2) ? BAD_BLOCKS_TIME_OUT : BAD_BLOCKS_HANG_THE_DISK;
    disk_spoil_block(disk, block);
    arm();
    user_read(user, 0, chunk * CHUNK_BYTES, CHUNK_BYTES);
    sim_sleep(30 * NS_PER_S);
    EXPECT(fault_was_injected() || !disk_block_is_bad(disk, block), "the sector has not been rewritten");
    user_read(user, 0, 0, STRIPE_BYTES);
    EXPECT(fault_was_injected() || disk->bad_reads == 1, "the sector was read %u times", disk->bad_reads);
}

/* An older file claims the blocks of the user's first stripe, so fsck has to read that stripe and move it. */
static void repair_metadata(arming *arm)
{
    struct fs_entry thief;
    add_disks(6);
    world_format((enum level_choice)sim_below(LEVEL_CHOICES));
    EXPECT(fs_create(world.fs, ROOT_INO, "thief", &(struct fs_new){.mode = S_IFREG | 0644}, &thief) == 0 &&
               fs_setattr(world.fs, thief.attributes.st_ino, SET_SIZE, &(struct stat){.st_size = STRIPE_BYTES}) == 0,
           "cannot make a file");
    world_add_user(FILE_BYTES);
    user_create(user, 0);
    user_write(user, 0, 0, 2 * STRIPE_BYTES);
    user_sync(user);
    struct record record = first_stripe(user->model.names.files[0]->ino);
    mutex_lock(&world.fs->lock);
    EXPECT(stripe_replace(world.fs, (struct stripe_key){thief.attributes.st_ino, 0, record.stripe.width}, &record) == 0,
           "cannot plant the fault");
    mutex_unlock(&world.fs->lock);
    world.needs_repair = true;
    world_unmount();
    arm();
    world_repair_metadata();
    world_mount();
}

/* A note is a long attribute of the root, so that a few of them make a run many blobs long. */
static int write_note(unsigned number, unsigned version)
{
    char name[32], value[MAX_XATTR_BYTES];
    snprintf(name, sizeof name, "user.%u", number);
    memset(value, (int)(number + version), sizeof value);
    int result = fs_setxattr(world.fs, ROOT_INO, name, value, sizeof value, 0, 0);
    EXPECT(result == 0 || allocation_has_failed() || glitch_was_long(), "setxattr failed: %s", strerror(-result));
    return result;
}

/* It may fail, but never be absent or wrong. */
static bool can_read_note(unsigned number, unsigned version)
{
    char name[32], value[MAX_XATTR_BYTES], expected[MAX_XATTR_BYTES];
    snprintf(name, sizeof name, "user.%u", number);
    memset(expected, (int)(number + version), sizeof expected);
    ssize_t length = fs_getxattr(world.fs, ROOT_INO, name, value, sizeof value);
    if (length == -EIO || length == -ENOMEM)
        return false;
    EXPECT(length == sizeof value && !memcmp(value, expected, sizeof value), "note %u is wrong (%zd)", number, length);
    return true;
}

static void expect_notes(unsigned count, unsigned version)
{
    for (unsigned number = 0; number < count; number++)
        EXPECT(can_read_note(number, version) || allocation_has_failed() || glitch_was_long(), "cannot read a note");
}

static void set_up_without_index(unsigned notes, unsigned rest_ms)
{
    set_up(6, CHOOSE_AUTO);
    for (unsigned number = 0; number < notes; number++)
        (void)write_note(number, 0);
    world_unmount();
    EXPECT(unlinkat(world.options.index_directory, INDEX_FILE_NAME, 0) == 0, "cannot delete the index");
    world_slow_rebuilds(rest_ms);
}

static bool is_rebuilding(void)
{
    struct fs_status status;
    fs_status(world.fs, &status);
    return status.index_is_rebuilding && !status.failure;
}

static void await_index(void)
{
    for (unsigned seconds = 0; is_rebuilding(); seconds++, sim_sleep(NS_PER_S))
        EXPECT(seconds < 3000, "the index is never rebuilt");
}

/* The new runs outgrow those that the rebuild reads. It ends by itself, or with an unmount or a drive's removal. */
static void lose_index(arming *arm)
{
    enum { NOTES = 8, ROUNDS = 4 };
    set_up_without_index(NOTES, 300);
    arm();
    world_mount();
    expect_notes(NOTES, 0);
    for (unsigned round = 1; round <= ROUNDS; round++) {
        for (unsigned number = 0; number < NOTES; number++)
            if (write_note(number, round) != 0)
                return;
        user_create(user, 2);
        user_write(user, 2, 0, 100);
        user_rename(user, 2, 1, 0);
        user_sync(user);
    }
    EXPECT(is_rebuilding() || fault_was_injected(), "the work has waited for the index");
    expect_notes(NOTES, ROUNDS);
    if (sim_one_in(3) && !user->gave_up)
        world_remount();
    else if (sim_one_in(3) && !user->gave_up)
        world_remove_disk(pick_sound_disk());
    await_index();
    user_sync(user);
    if (user->gave_up)
        return;
    expect_notes(NOTES, ROUNDS);
    user_read(user, 0, 0, FILE_BYTES);
}

static void change_much_without_index(arming *arm)
{
    enum { NOTES = 400 };
    world.options.cache_bytes = MIN_CACHE_BYTES;
    set_up_without_index(0, 2000);
    world_mount();
    arm();
    for (unsigned number = 0; number < NOTES && write_note(number, 0) == 0; number++) {
        if (number % 20 == 0)
            user_sync(user);
        EXPECT(world.fs->store.tables[LAYER_SETTLED].memory_bytes < MIN_CACHE_BYTES / 2, "too much waits in memory");
    }
    expect_notes(NOTES, 0);
}

static void set_all_disks(enum disk_state state)
{
    for (unsigned i = 0; i < disk_count; i++)
        disks[i].state = state;
}

/* The outage outlasts the pool's patience, and only the calls that needed the drives fail. */
static void outage_without_index(arming *arm)
{
    enum { NOTES = 60 };
    unsigned failures = 0;
    set_up_without_index(NOTES, 5000);
    world_mount();
    sim_sleep(20 * NS_PER_S);
    set_all_disks(DISK_DEAD);
    for (unsigned number = 0; number < NOTES; number++)
        failures += !can_read_note(number, 0);
    EXPECT(failures > 0, "no lookup has met the outage");
    set_all_disks(DISK_OK);
    sim_sleep(60 * NS_PER_S);
    arm();
    expect_notes(NOTES, 0);
    write_a_little();
    await_index();
    expect_notes(NOTES, 0);
}

static void fill(unsigned name)
{
    user_create(user, name);
    for (uint64_t at = 0, length = MAX_IO_BYTES; length == MAX_IO_BYTES; at += length)
        length = user_write(user, name, at, MAX_IO_BYTES);
}

static void full_pool(arming *arm)
{
    world.may_be_full = true;
    add_disks(4 + (unsigned)sim_below(3));
    world_format(CHOOSE_AUTO);
    world_add_user(512 << 20);
    user_create(user, 1);
    for (unsigned count = 0; count < 100; count++)
        user_write(user, 1, sim_below(FILE_BYTES), BLOCK_BYTES);
    fill(0);
    user_sync(user);
    arm();
    for (unsigned count = 0; count < 60 && !user->gave_up; count++) {
        uint64_t length = sim_one_in(2) ? BLOCK_BYTES : MAX_IO_BYTES,
                 offset = sim_below(user->model.names.files[0]->size - length);
        EXPECT(user_write(user, 0, offset, length) == length || allocation_has_failed() || transfer_has_failed(),
               "a full pool cannot overwrite");
    }
    user_truncate(user, 0, user->model.names.files[0]->size / 2 + 1);
    fill(2);
    EXPECT(user->gave_up || user->model.names.files[2]->size > FILE_BYTES, "truncating made no room");
    user_unlink(user, 0);
}

static void work_at_random(void *worker)
{
    for (unsigned count = 0; count < 150; count++)
        user_act_at_random(worker);
}

static unsigned count_plugged(void)
{
    unsigned count = 0;
    for (unsigned i = 0; i < disk_count; i++)
        count += disks[i].plugged;
    return count;
}

static void meddle(void)
{
    unsigned choice = (unsigned)sim_below(10);
    if (choice < 4 && count_suspects() < FULL_SPARES) {
        disk_set_state(pick_sound_disk(), (enum disk_state)(DISK_DEAD + sim_below(3)));
        glitch_note_lasting_fault();
    } else if (choice < 6 && count_suspects() < FULL_SPARES)
        disk_rot(pick_sound_disk(), 1 + (unsigned)sim_below(300));
    else if (count_suspects() > 0)
        world_repair();
    else if (choice < 8 && disk_count < MAX_DISKS - 8)
        world_add_disk(disk_add(MIN_DRIVE_BYTES, (enum drive_kind)sim_below(2)));
    else if (count_plugged() > MIN_MEMBERS)
        world_remove_disk(pick_sound_disk());
}

static void long_run(arming *arm, bool with_faults)
{
    world.options.cache_bytes = MIN_CACHE_BYTES << sim_below(3);
    world.options.cold_after_s = 1 + (unsigned)sim_below(60);
    world.options.paper_scoring = sim_one_in(4);
    add_disks(4 + (unsigned)sim_below(6));
    world_format(sim_one_in(2) ? CHOOSE_AUTO : (enum level_choice)sim_below(LEVEL_CHOICES));
    struct thread *threads[MAX_USERS];
    unsigned users = 1 + (unsigned)sim_below(MAX_USERS);
    while (world.user_count < users)
        world_add_user(FILE_BYTES);
    arm();
    for (unsigned i = 0; i < users; i++)
        threads[i] = thread_start("user", work_at_random, &world.users[i]);
    for (unsigned count = 0; with_faults && count < 6; count++) {
        sim_sleep(sim_below(3 * NS_PER_S));
        meddle();
    }
    for (unsigned i = 0; i < users; i++)
        if (threads[i])
            thread_join(threads[i]);
}

static void busy(arming *arm)
{
    long_run(arm, false);
}

static void chaos(arming *arm)
{
    long_run(arm, true);
}

const struct scenario scenarios[] = {
    {"first-mount", first_mount, 1},
    {"overwrite", overwrite, 1},
    {"whole-stripes", whole_stripes, 1},
    {"split", split, 1},
    {"merge", merge, 1},
    {"truncate", cut_and_grow, 1},
    {"empty-and-delete", empty_and_delete, 1},
    {"rename", save_by_rename, 1},
    {"compaction", compaction, 1},
    {"drive-fails", drive_fails, 1},
    {"drive-fails-stripes", drive_fails_under_stripes, 1},
    {"rebuild", rebuild, 1},
    {"drive-returns", drive_returns, 1},
    {"convert", convert, 1},
    {"protection", change_protection, 1},
    {"move", move, 1},
    {"add", add_drive, 1},
    {"remove", remove_drive, 1},
    {"cancel", pause_and_cancel, 1},
    {"remount", remount, 1},
    {"replay", replay, 1},
    {"scrub", scrub, 1},
    {"read", read_back, 1},
    {"slow-sector", slow_sector, 1},
    {"fsck", repair_metadata, 1},
    {"busy", busy, 25},
    {"chaos", chaos, 25},
    {"calibrate", calibrate, 1000},
    {"full", full_pool, 2000},
    {"index", lose_index, 1},
    {"index-outage", outage_without_index, 2},
    {"index-backlog", change_much_without_index, 50},
};
const size_t scenario_count = COUNT_OF(scenarios);
