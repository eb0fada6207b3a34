/*
 * Running a filesystem: making one, its state, the layout of its files, and the long jobs.
 *
 * Every function is safe from any thread. Those that wait for a job return when it is done; it goes on without them,
 * also after a remount. They give up waiting with -EINTR once fs_interrupt has been called.
 */
#pragma once

#include "fs/format/records.h"
#include "fs/fs.h"
#include "fs/txg/summary.h"
#include "raid/pool/probe.h"

struct fs_format {
    enum level_choice level;
    uid_t uid; /* of the top directory */
    gid_t gid;
};

/* Takes over the drives. */
int fs_format(struct probes *drives, const struct fs_format *format, struct error *error);

struct drive_status {
    unsigned member;
    struct member_record record;
    uint64_t used_bytes;
    bool missed_by_scrub; /* the last scrub of this mount could not read all of it */
    bool is_slow;
    struct traffic traffic;
};

/* Since the mount. */
struct learning_status {
    uint64_t samples, dropped;           /* requests */
    uint64_t prefetched, prefetch_hits;  /* chunks */
    uint64_t bytes_moved, bytes_to_move; /* of the plan that is being carried out */
};

/* The writes to existing data since the mount, priced by the table of costs. */
struct overwrites {
    uint64_t count;
    uint64_t points;             /* as they were done, with the splits and merges */
    uint64_t points_if[LAYOUTS]; /* had every stripe always had this layout */
};

struct fs_status {
    uint8_t pool_uuid[UUID_BYTES];
    bool mounted, writable;
    bool too_few_drives;
    bool is_waiting; /* for them to return */
    bool has_lost_metadata;
    int failure; /* what stopped it from writing, or 0 */
    bool index_is_full, index_is_temporary, index_is_rebuilding, rolled_back;
    unsigned drive_count;
    struct drive_status drives[MAX_MEMBERS];
    uint64_t capacity_bytes, free_bytes; /* of file data */
    uint64_t dirty_bytes;
    struct totals totals;
    struct job_state jobs;
    struct learning_status learning;
    struct overwrites overwrites;
};

/* Never waits for a drive. */
void fs_status(struct fs *fs, struct fs_status *status);
/* From the labels alone, without locking the drives. */
int fs_status_offline(int pool_directory, unsigned timeout_ms, struct fs_status *status, struct error *error);

/* Visitors run under the filesystem's lock, and return false to stop. */
typedef bool path_visitor(void *state, const char *path);
/* The files that are known to have lost data, by their paths from the top of the pool. */
int fs_list_damaged(struct fs *fs, path_visitor *visit, void *state);

struct fs_layout {
    struct file_policy policy;
    bool is_directory;
    uint64_t size;
    struct costs costs[MEDIA_KINDS];
};

typedef bool stripe_visitor(void *state, uint64_t first_chunk, const struct record *record, enum media media);
/* Visits the file's stripes from `first_chunk` on. If that is 0, what is dirty is stored first. */
int fs_layout(struct fs *fs, uint64_t ino, uint64_t first_chunk, struct fs_layout *layout, stripe_visitor *visit,
              void *state);
/* The bytes of data at each level in a file, or in all files under a directory. */
int fs_bytes_by_level(struct fs *fs, uint64_t ino, uint64_t bytes[2]);

/* Raw bytes of file data on one drive. */
struct drive_contents {
    uint64_t striped_bytes, parity_bytes, mirrored_bytes;
};

/* Goes through the whole index, but reads no drive. */
int fs_drive_contents(struct fs *fs, struct drive_contents by_member[MAX_MEMBERS]);

/* `text` is as file_policy_parse takes it. On a directory it applies to all that is under it, too. */
int fs_set_policy(struct fs *fs, uint64_t ino, const char *text, struct error *error);

struct calibration {
    unsigned drives; /* of this kind; 0 if they are too few to measure, and the costs are as they were */
    uint64_t point_ns;
    struct costs costs;
};

/* Measures the costs by which writes are scored, and stores them. On failure they stay as they were. */
int fs_calibrate(struct fs *fs, struct calibration calibrations[MEDIA_KINDS], struct error *error);

/* Returns once all changes are durable and applied, and all deletions and conversions that are due are done. */
int fs_sync(struct fs *fs, struct error *error);
/* Starts a scrub, or joins the one under way. The results are in the status. */
int fs_scrub(struct fs *fs, struct error *error);

struct newcomer {
    const char *name;
    bool force;
    /*
     * Checks the drive for other systems' data. It may set its kind, and frame it if that leaves `least_bytes`. NULL to
     * take it as it is.
     */
    int (*vet)(void *state, struct drive *drive, uint64_t least_bytes, struct error *error);
    void *state;
};

int fs_add_drive(struct fs *fs, const struct newcomer *newcomer, struct error *error);
int fs_replace_drive(struct fs *fs, const char *old_name, const struct newcomer *newcomer, struct error *error);
int fs_remove_drive(struct fs *fs, const char *name, struct error *error);
int fs_resync(struct fs *fs, struct error *error);

enum { MAX_JOBS = 16 };

/* A long job that is under way. */
struct job_status {
    const char *name;
    bool is_paused;
    uint64_t done_bytes, total_bytes;
};

/* Returns how many there are. Never waits for a drive. */
size_t fs_list_jobs(struct fs *fs, struct job_status jobs[MAX_JOBS]);
/* A pause lasts until the pool is unmounted, or until a command asks for the job's work again. */
int fs_pause_job(struct fs *fs, const char *name, bool pauses, struct error *error);
/* Whoever waits for the job gets -ECANCELED. */
int fs_cancel_job(struct fs *fs, const char *name, struct error *error);

void fs_interrupt(struct fs *fs);
