/*
 * The simulated machine: a pool, its users, and what happens when the power is cut.
 *
 * A cut forks. The child loses the unflushed writes and perhaps some drives, recovers, and checks everything against
 * the models; it may have its own power cut in turn. The parent goes on as if nothing had happened.
 */
#pragma once

#include "fs/admin.h"
#include "tests/sim/disks.h"
#include "tests/sim/user.h"

#include <stdatomic.h>

enum { MAX_USERS = 3 };

struct tally {
    atomic_ullong seeds, runs, failures, cuts, cuts_in_recovery, drives_lost, faults;
};

struct world {
    struct fs *fs;
    struct fs_options options;
    struct user users[MAX_USERS], nobody; /* who has no files, and so can sync from any thread */
    unsigned user_count;
    bool may_be_full;
    bool needs_every_drive; /* some data has less than full protection */
    bool needs_repair;      /* a scenario has put a fault into the metadata */
    struct disk *foreigner; /* has another pool's label, and is being added by force */

    unsigned cut_one_in; /* 0 for no cuts */
    unsigned depth;      /* how many cuts this process is the outcome of */
    uint64_t events, only_event;
    struct tally *tally; /* shared by all processes */
    const char *scratch;
};

extern struct world world;

/* Formats the disks that are plugged in, and mounts them. */
void world_format(enum level_choice level);
void world_add_user(uint64_t max_file_bytes);
void world_mount(void);
void world_unmount(void);
void world_remount(void);
/* Later mounts do not wait for a rebuild of the index, and it rests so long after each record. */
void world_slow_rebuilds(unsigned rest_ms);
void maybe_cut_power(void);
/* Cuts the power of this very process, which goes on with the pool not mounted. */
void world_crash(void);
void world_check_models(void);
/* Runs fsck --repair until it has got through. */
void world_repair_metadata(void);

/* The first begins at that transfer from now on. In some runs the power is cut during them, too. */
void world_arm_glitches(uint64_t number);
/* Lets no more glitches come, and expects the pool to get over the last one by itself. */
void world_calm_down(void);
bool fault_was_injected(void);

/* Brings back or replaces every suspect disk, and scrubs. */
void world_repair(void);
void world_replace(struct disk *old);
void world_add_disk(struct disk *disk);
void world_remove_disk(struct disk *disk);
/* One that is plugged in and not suspect. */
struct disk *pick_sound_disk(void);

/* The last steps of every run: unmount, fsck, and read everything with as many drives gone as may be. */
void world_finish(void);

/* Whether an administrative command succeeded. It is a failure of the run if not, unless a fault was injected. */
bool command_went_well(int result, const struct error *error);
