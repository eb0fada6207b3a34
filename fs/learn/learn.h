/*
 * What a mounted filesystem has learned from its users' requests, and what it would do about it.
 *
 * Every function is safe from any thread, and fills `error` on failure.
 */
#pragma once

#include "fs/file/observer.h"
#include "fs/fs.h"
#include "policy/miners/miner.h"
#include "raid/util/array.h"

#include <limits.h>

enum { MAX_CORRELATIONS = 20, MAX_HOT_FILES = 20, HEAT_PARTS = 64 };

/* Heaviest first. */
struct correlations {
    unsigned count;
    struct correlation {
        struct mined_extent a, b;
        float weight;
    } items[MAX_CORRELATIONS];
};

/* Over the recent requests that were sampled. Busiest first. */
struct activity {
    unsigned file_count;
    struct hot_file {
        uint64_t ino, size, reads, writes;
        uint32_t heat[HEAT_PARTS]; /* requests that began in each equal part of the file */
    } files[MAX_HOT_FILES];
    struct correlations correlations;
};

int fs_activity(struct fs *fs, struct activity *activity, struct error *error);

struct planned_move {
    uint64_t ino, segment_chunk; /* the first of its segment */
    uint64_t chunk;              /* for parity, the same */
    uint64_t slot;               /* the place on `to` that another move leaves for it, or 0 */
    uint32_t bytes;
    uint8_t from, to; /* members; the same if the chunk is only laid next to its neighbours */
    bool is_parity;
};

/* In file order. */
struct planned_moves {
    ARRAY(struct planned_move);
};

struct layout_plan {
    struct correlations correlations;
    struct planned_moves moves; /* the caller frees them, even after a failure */
    uint64_t moved_bytes;
    /* Drive time lost to conflicts and seeks if the mined requests came again, and what the moves take. */
    double delay_before_ms, delay_after_ms, cost_ms;
};

/* The synopsis knows all that it has seen; any other miner learns now, from the recent requests. Moves nothing. */
int fs_plan(struct fs *fs, const struct miner_kind *miner, struct layout_plan *plan, struct error *error);
/* The same, and returns once the moves are durable, with the number of chunks that were moved. */
int fs_apply_plan(struct fs *fs, const struct miner_kind *miner, struct layout_plan *plan, uint64_t *moved,
                  struct error *error);

/*
 * Recording every request, for one recorder at a time. It begins with a `*ticket` of 0, and ends when the recorder
 * says that it is done, or has not called for some seconds.
 */
struct recorded {
    ARRAY(struct sample); /* in the order of their coming; the caller frees them */
    uint64_t dropped;     /* since the recording began */
};

int fs_record(struct fs *fs, uint64_t *ticket, bool done, struct recorded *recorded, struct error *error);

/* One of the inode's paths from the top of the pool, or "<inode N>" if it has none. */
void fs_path(struct fs *fs, uint64_t ino, char path[PATH_MAX]);
