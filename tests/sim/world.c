/* Making, mounting and repairing the simulated pool. */
#include "tests/sim/world.h"

#include "fs/check/check.h"
#include "fs/store/index.h"
#include "tests/sim/glitch.h"
#include "tests/sim/scheduler.h"

#include <fcntl.h>
#include <sys/sendfile.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MAX_DEPTH = 3 };

struct world world;

bool fault_was_injected(void)
{
    return allocation_has_failed() || transfer_has_failed() || glitch_has_struck();
}

bool command_went_well(int result, const struct error *error)
{
    EXPECT(result == 0 || fault_was_injected(), "a command failed: %s", error->text);
    return result == 0;
}

/* Each depth has an index directory of its own, so that a child never disturbs its parent's. */
static int open_index_directory(void)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%u", world.scratch, world.depth);
    EXPECT(mkdir(path, 0700) == 0 || errno == EEXIST, "cannot make %s", path);
    int directory = open(path, O_RDONLY | O_DIRECTORY);
    EXPECT(directory >= 0 && (unlinkat(directory, INDEX_FILE_NAME, 0) == 0 || errno == ENOENT), "cannot clear %s",
           path);
    return directory;
}

void world_format(enum level_choice level)
{
    struct probes probes = {0};
    struct error error;
    for (unsigned i = 0; i < disk_count; i++)
        if (disks[i].plugged)
            EXPECT(probes_add(&probes, -1, disks[i].model.name, &(struct probe_options){.writable = true}, &error) == 0,
                   "%s", error.text);
    EXPECT(fs_format(&probes, &(struct fs_format){.level = level}, &error) == 0, "mkfs: %s", error.text);
    probes_free(&probes);
    world.options.index_directory = open_index_directory();
    on_disk_event = maybe_cut_power;
    world_mount();
}

void world_add_user(uint64_t max_file_bytes)
{
    user_set_up(&world.users[world.user_count], world.user_count, max_file_bytes);
    world.user_count++;
}

static int try_mounting(struct error *error)
{
    for (unsigned i = 0; i < world.user_count; i++)
        world.users[i].held_ino = 0;
    return fs_open(-1, &world.options, &world.fs, error);
}

/* A glitch may leave two drives recorded as failed. Any further one that is out must have a lasting fault. */
static bool has_a_lasting_third_loss(void)
{
    struct fs_status status;
    struct error error;
    unsigned left_behind = 0;
    EXPECT(fs_status_offline(-1, world.options.timeout_ms, &status, &error) == 0, "%s", error.text);
    for (const struct drive_status *drive = status.drives; drive < status.drives + status.drive_count; drive++)
        for (const struct disk *disk = disks; disk < disks + disk_count; disk++)
            left_behind +=
                !strcmp(drive->record.name, disk->model.name) && drive->record.state != MEMBER_OK && !disk->suspect;
    return status.too_few_drives && left_behind <= FULL_SPARES;
}

static _Noreturn void rescue_everything(void)
{
    struct error error;
    sim_note("three drives are out, so the pool is rescued");
    world.options.read_only = true;
    EXPECT(try_mounting(&error) == 0, "rescue: %s", error.text);
    world_check_models();
    _exit(EXIT_SUCCESS);
}

void world_mount(void)
{
    struct error error;
    bool had_failed = allocation_has_failed();
    int result = try_mounting(&error);
    if (result != 0 && allocation_has_failed() && !had_failed)
        result = try_mounting(&error);
    /* A glitch may stop a mount, or leave it without a majority. Then it must work once the glitch is over. */
    if (glitch_has_struck() && (result != 0 || fs_is_writable(world.fs) == world.options.read_only)) {
        sim_note("the mount is tried again: %s", result ? error.text : "it is read-only");
        glitch_at(0);
        if (result == 0)
            (void)fs_close(world.fs);
        glitch_wait_out();
        result = try_mounting(&error);
    }
    if (result == -ENXIO && glitch_has_struck() && has_a_lasting_third_loss())
        rescue_everything();
    EXPECT(result == 0, "mount: %s", error.text);
    /* A repair that was cut short may have left its root on two drives alone. A mount gives it to the others. */
    world.needs_repair &= !fs_is_writable(world.fs);
}

void world_unmount(void)
{
    bool writable = fs_is_writable(world.fs);
    int result = fs_close(world.fs);
    world.fs = NULL;
    sim_note("unmounted");
    EXPECT(result == 0 || allocation_has_failed() || glitch_was_long(), "unmount: %s", strerror(-result));
    for (unsigned i = 0; i < world.user_count; i++) {
        world.users[i].gave_up |= result != 0;
        if (writable && !world.users[i].gave_up)
            model_all_synced(&world.users[i].model);
    }
    maybe_cut_power();
}

void world_remount(void)
{
    world_unmount();
    world_mount();
}

void world_slow_rebuilds(unsigned rest_ms)
{
    world.options.index_wait_ms = 0;
    world.options.index_rest_ms = rest_ms;
}

struct disk *pick_sound_disk(void)
{
    for (;;) {
        struct disk *disk = &disks[sim_below(disk_count)];
        if (disk->plugged && !disk->suspect)
            return disk;
    }
}

/*
 * For its first moments the newcomer takes the old disk's blame: together they are one drive that
 * cannot be counted on.
 */
void world_replace(struct disk *old)
{
    struct error error;
    struct disk *new = disk_add(old->model.size_bytes + sim_below(2) * CHUNK_BYTES * 100, old->model.kind);
    sim_note("%s replaces %s", new->model.name, old->model.name);
    if (old->suspect) {
        old->plugged = old->suspect = false;
        new->suspect = true;
        user_sync(&world.nobody); /* so that the pool has noticed */
    }
    if (command_went_well(
            fs_replace_drive(world.fs, old->model.name, &(struct newcomer){.name = new->model.name}, &error), &error))
        new->suspect &= transfer_has_failed(), old->plugged = false;
}

void world_add_disk(struct disk *disk)
{
    struct error error;
    sim_note("%s is added", disk->model.name);
    disk->plugged = true;
    if (command_went_well(fs_add_drive(world.fs, &(struct newcomer){.name = disk->model.name, .force = true}, &error),
                          &error))
        world.foreigner = NULL;
}

void world_remove_disk(struct disk *disk)
{
    struct error error;
    sim_note("%s is removed", disk->model.name);
    if (!command_went_well(fs_remove_drive(world.fs, disk->model.name, &error), &error))
        return;
    EXPECT(disk->suspect || glitch_has_struck() || !disk_has_label(disk), "a removed drive keeps its label");
    disk->plugged = disk->suspect = false;
}

static bool is_member(const struct disk *disk)
{
    struct fs_status status;
    fs_status(world.fs, &status);
    for (unsigned i = 0; i < status.drive_count; i++)
        if (!strcmp(status.drives[i].record.name, disk->model.name))
            return true;
    return false;
}

/* A cut in the middle of a replacement may leave the old disk a member, and the new one none. */
static void sort_out_members(void)
{
    for (struct disk *disk = disks; disk < disks + disk_count; disk++) {
        disk->suspect = is_member(disk) && (disk->suspect || !disk->plugged);
        disk->plugged = is_member(disk);
    }
}

static void expect_scrub(bool finds_nothing)
{
    struct error error;
    struct fs_status status;
    if (!command_went_well(fs_scrub(world.fs, &error), &error))
        return;
    fs_status(world.fs, &status);
    EXPECT(status.jobs.scrub_lost_bytes == 0 && status.totals.damaged_files == 0, "scrub finds data lost");
    EXPECT(!finds_nothing || transfer_has_failed() || glitch_has_struck() || status.jobs.scrub_repaired_bytes == 0,
           "scrub finds %llu bytes wrong", (unsigned long long)status.jobs.scrub_repaired_bytes);
}

/* Rot can take all four labels, and then nothing says which drive a disk was. */
static void replace_unlabelled(void)
{
    struct fs_status status;
    struct error error;
    if (fs_resync(world.fs, &error) != -ENXIO)
        return;
    fs_status(world.fs, &status);
    for (unsigned i = 0; i < status.drive_count; i++)
        for (struct disk *disk = disks, *end = disks + disk_count; disk < end; disk++)
            if (disk->deceived && status.drives[i].record.fault == FAULT_MISSING &&
                !strcmp(status.drives[i].record.name, disk->model.name))
                world_replace(disk);
}

void world_repair(void)
{
    struct error error;
    bool deceived = false;
    /* A drive that is leaving could be gone at any moment, so that ends first. Failed drives make this an error. */
    (void)fs_resync(world.fs, &error);
    sort_out_members();
    for (struct disk *disk = disks; disk < disks + disk_count; disk++) {
        deceived |= disk->deceived && disk->suspect;
        if (disk->suspect && disk->state != DISK_OK && disk_count < MAX_DISKS - 2 && sim_one_in(4))
            world_replace(disk);
        else if (disk->suspect)
            disk_set_state(disk, DISK_OK);
    }
    /* A write that was on its way to a disk may yet time out, and fail it once more. */
    sim_sleep(2 * world.options.timeout_ms * NS_PER_MS);
    if (deceived && !glitch_has_struck())
        replace_unlabelled();
    if (!command_went_well(fs_resync(world.fs, &error), &error))
        return;
    expect_scrub(false);
    if (deceived || sim_one_in(4))
        expect_scrub(true);
    for (struct disk *disk = disks; disk < disks + disk_count && !fault_was_injected(); disk++)
        disk->suspect = disk->deceived = false;
    sim_note("repaired");
}

static void on_finding(void *state, const struct finding *finding)
{
    (void)state;
    /* What a faulty drive has spoilt is there until the next scrub. */
    bool is_the_drives = finding->topic == CHECK_LABELS || finding->topic == CHECK_COPIES;
    EXPECT(finding->kind == FINDING_NOTE || (is_the_drives && count_suspects() > 0), "fsck: %s", finding->text);
}

static void ignore_finding(void *state, const struct finding *finding)
{
    (void)state;
    sim_note("fsck: %s", finding->text);
}

void world_repair_metadata(void)
{
    struct error error = {"faults are left"};
    struct check_options options = {.repair = true, .index_directory = -1, .timeout_ms = world.options.timeout_ms};
    int outcome = fs_check(-1, &options, ignore_finding, &error);
    if (outcome != CHECK_CLEAN && outcome != CHECK_REPAIRED && fault_was_injected()) {
        glitch_wait_out();
        outcome = fs_check(-1, &options, ignore_finding, &error);
    }
    EXPECT(outcome == CHECK_CLEAN || outcome == CHECK_REPAIRED, "fsck --repair: %s", error.text);
}

static void check_pool(void)
{
    struct error error;
    struct check_options options = {.index_directory = -1, .timeout_ms = world.options.timeout_ms};
    EXPECT(fs_check(-1, &options, on_finding, &error) >= 0, "fsck: %s", error.text);
}

static void lose_drives(unsigned most)
{
    for (unsigned count = world.needs_every_drive ? 0 : most; count > 0; count--) {
        disk_set_state(pick_sound_disk(), DISK_DEAD);
        world.tally->drives_lost++;
    }
}

static unsigned losses_left(void)
{
    return FULL_SPARES - MIN(count_suspects(), FULL_SPARES);
}

void world_check_models(void)
{
    for (unsigned i = 0; i < world.user_count; i++)
        model_check_recovered(&world.users[i].model, world.fs);
}

/* A drive with another pool's label stops the mount. It may still have that label only if it has not joined. */
static void turn_foreigner_away(void)
{
    struct fs_status status;
    struct error error;
    if (!world.foreigner || fs_status_offline(-1, world.options.timeout_ms, &status, &error) == 0)
        return;
    world.foreigner->plugged = false;
    EXPECT(fs_status_offline(-1, world.options.timeout_ms, &status, &error) == 0, "%s", error.text);
    for (unsigned i = 0; i < status.drive_count; i++)
        EXPECT(strcmp(status.drives[i].record.name, world.foreigner->model.name) != 0,
               "a member has another pool's label");
}

static bool may_lose_any_two(void)
{
    return count_suspects() == 0 && !world.needs_every_drive;
}

static void count_glitch(void)
{
    enum { CUTS_IN_ONE_RUN_OF = 10, CUT_AT_ONE_EVENT_IN = 60 };
    world.tally->faults++;
    if (world.depth == 0 && sim_one_in(CUTS_IN_ONE_RUN_OF))
        world.cut_one_in = CUT_AT_ONE_EVENT_IN;
}

void world_arm_glitches(uint64_t number)
{
    on_glitch = count_glitch;
    glitch_may_be_long = may_lose_any_two;
    glitch_at(number);
}

static bool has_settled(const struct fs_status *status)
{
    for (const struct drive_status *drive = status->drives; drive < status->drives + status->drive_count; drive++)
        for (const struct disk *disk = disks; disk < disks + disk_count; disk++)
            if (!strcmp(drive->record.name, disk->model.name) && disk->plugged && disk->state == DISK_OK &&
                !disk->deceived && (drive->record.state != MEMBER_OK || drive->record.leaving))
                return false;
    return !status->too_few_drives;
}

void world_calm_down(void)
{
    enum { MOST_SECONDS = 600 };
    struct fs_status status;
    if (!glitch_has_struck())
        return;
    glitch_wait_out();
    fs_status(world.fs, &status);
    for (unsigned seconds = 0; status.writable && !has_settled(&status); seconds++) {
        EXPECT(seconds < MOST_SECONDS && !status.failure, "the pool does not get over a glitch");
        sim_sleep(NS_PER_S);
        fs_status(world.fs, &status);
    }
    EXPECT(status.totals.damaged_files == 0, "a glitch has left a file marked as damaged");
    sort_out_members();
}

void world_finish(void)
{
    glitch_at(0);
    world_calm_down();
    world_unmount();
    fail_allocation(0);
    fail_transfer(0);
    world.cut_one_in = 0;
    turn_foreigner_away();
    check_pool();
    lose_drives(losses_left());
    world.options.read_only = true;
    world.options.index_directory = sim_one_in(2) ? -1 : world.options.index_directory;
    world_mount();
    world_check_models();
    world_unmount();
    EXPECT(world.depth > 0 || pages_in_use() == 0, "%zu pages are left in use", pages_in_use());
}

/*
 * The file's free pages are older versions of those in use, so one page in the place of another is what a lost write
 * leaves. Each page starts with its own number, and the first two are the file's header.
 */
static void make_page_stale(int from, int to, uint64_t pages)
{
    enum { HEADER_PAGES = 2 };
    uint8_t page[BLOCK_BYTES];
    uint64_t older = HEADER_PAGES + sim_below(pages - HEADER_PAGES);
    size_t number = HEADER_PAGES + sim_below(pages - HEADER_PAGES);
    EXPECT(pread(from, page, sizeof page, (off_t)(older * BLOCK_BYTES)) == sizeof page, "cannot read the index");
    memcpy(page, &number, sizeof number);
    EXPECT(pwrite(to, page, sizeof page, (off_t)(number * BLOCK_BYTES)) == sizeof page, "cannot spoil the index");
    sim_isolates = true;
}

/* The index is on another disk, which may have kept it, lost it, garbled it or dropped a write to it. */
static void inherit_index(void)
{
    int old = sim_one_in(4) ? -1 : openat(world.options.index_directory, INDEX_FILE_NAME, O_RDONLY);
    world.options.index_directory = open_index_directory();
    if (old < 0)
        return;
    int copy = openat(world.options.index_directory, INDEX_FILE_NAME, O_WRONLY | O_CREAT, 0600);
    ssize_t length = sendfile(copy, old, NULL, INT_MAX);
    EXPECT(length >= 0, "cannot copy the index");
    if (length >= 4 * BLOCK_BYTES && sim_one_in(4))
        make_page_stale(old, copy, (uint64_t)length / BLOCK_BYTES);
    unsigned flips = length > 0 && sim_one_in(8) ? 1 + (unsigned)sim_below(30) : 0;
    sim_isolates |= flips > 0;
    while (flips-- > 0)
        EXPECT(pwrite(copy, &(uint64_t){sim_random()}, 1, (off_t)sim_below((uint64_t)length)) == 1,
               "cannot garble the index");
    EXPECT(close(copy) == 0 && close(old) == 0, "cannot copy the index");
}

/*
 * The disks that failed work again, and two others are gone: more than is promised. But they failed openly, so the pool
 * knows whether they missed anything. It may refuse to mount; it may not lose what was synced in silence.
 */
static void try_one_loss_too_many(void)
{
    struct error error;
    for (struct disk *disk = disks; disk < disks + disk_count; disk++) {
        if (disk->suspect && (disk->deceived || world.needs_every_drive))
            return;
        disk->state = DISK_OK;
    }
    lose_drives(FULL_SPARES);
    world.cut_one_in = 0;
    if (try_mounting(&error) == 0)
        world_check_models();
    _exit(EXIT_SUCCESS);
}

static void carry_on(void)
{
    struct error error;
    EXPECT(fs_sync(world.fs, &error) == 0 || world.may_be_full, "sync after recovery: %s", error.text);
    for (unsigned i = 0; i < world.user_count; i++)
        model_all_synced(&world.users[i].model);
    for (unsigned count = 0; world.user_count > 0 && count < 8; count++)
        user_act_at_random(&world.users[0]);
    if (sim_one_in(4) && !world.may_be_full)
        world_repair();
    world_finish();
}

void world_crash(void)
{
    scheduler_reset(sim_random() ^ world.events);
    sim_note("the power is cut, at depth %u", ++world.depth);
    disks_lose_power();
    inherit_index();
    if (sim_one_in(2))
        world_slow_rebuilds((unsigned)sim_below(20));
}

/* The pool may have recorded any two drives as failed, so none is taken away until they have caught up. */
static _Noreturn void recover_from_glitch(void)
{
    enum { TRANSFERS_OF_A_MOUNT = 150 };
    world.cut_one_in = 0;
    if (world.needs_repair)
        world_repair_metadata();
    glitch_at(sim_one_in(2) ? 1 + sim_below(TRANSFERS_OF_A_MOUNT) : 0);
    world_mount();
    glitch_wait_out();
    world_check_models();
    if (sim_one_in(2))
        world_finish();
    _exit(EXIT_SUCCESS);
}

static _Noreturn void recover(void)
{
    world_crash();
    world.events = world.only_event = 0;
    world.cut_one_in = world.depth < MAX_DEPTH && sim_one_in(4) ? 25 * world.depth : 0;
    turn_foreigner_away();
    if (glitch_has_struck())
        recover_from_glitch();
    if (count_suspects() > 0 && sim_one_in(8))
        try_one_loss_too_many();
    for (struct disk *disk = disks; disk < disks + disk_count; disk++)
        if (disk->state != DISK_OK && sim_one_in(3))
            disk_set_state(disk, DISK_OK);
    lose_drives(sim_one_in(2) ? losses_left() : (unsigned)sim_below(losses_left() + 1));
    if (world.needs_repair)
        world_repair_metadata();
    world.options.read_only = sim_one_in(8);
    if (sim_one_in(4))
        check_pool();
    world_mount();
    world_check_models();
    if (fs_is_writable(world.fs) && sim_one_in(world.cut_one_in ? 1 : 4))
        carry_on();
    _exit(EXIT_SUCCESS);
}

void maybe_cut_power(void)
{
    if (world.cut_one_in == 0 || !sim_one_in(world.cut_one_in))
        return;
    if (++world.events != world.only_event && world.only_event)
        return;
    world.tally->cuts++;
    world.tally->cuts_in_recovery += world.depth > 0;
    int status;
    pid_t child = fork();
    if (child == 0)
        recover();
    EXPECT(child > 0 && waitpid(child, &status, 0) == child, "cannot fork");
    EXPECT(status == 0, "recovery from cut %llu at depth %u failed (status %#x)", (unsigned long long)world.events,
           world.depth, status);
}
