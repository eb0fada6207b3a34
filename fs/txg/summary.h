/* What a checkpoint stores in the root: where the metadata and the log are, and a few totals. Pure. */
#pragma once

#include "fs/format/derived.h"
#include "fs/log/log.h"
#include "fs/store/runs.h"
#include "policy/scoring.h"

/* A pass over all files that goes on after a remount. */
struct walk {
    bool active;
    uint64_t ino, chunk;
    uint64_t blocks_done;
};

struct job_state {
    struct walk scrub, resync, reshape;
    uint64_t resync_round;
    uint64_t scrub_repaired_bytes, scrub_lost_bytes, scrub_ended_s;
    uint64_t splits, merges, moves;
};

struct summary {
    uint64_t generation;
    uint64_t contents_id, previous_id; /* of the metadata, now and before its last change */
    uint64_t next_ino;
    struct totals totals;
    struct job_state jobs;
    struct costs costs[MEDIA_KINDS];
    struct log_position log;
    uint64_t used_blocks[MAX_MEMBERS]; /* for status, when the pool is not mounted */
    struct run_pointer images;         /* no blobs if there are no patches to apply */
    size_t run_count;
    struct run_pointer runs[MAX_RUNS];
};

size_t summary_encode(const struct summary *summary, member_set members, uint8_t bytes[MAX_PAYLOAD_BYTES]);
int summary_decode(const uint8_t *bytes, size_t length, struct summary *summary);
