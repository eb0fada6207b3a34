/*
 * Checking a pool that is not mounted, and mending its metadata. File data is scrub's to check.
 *
 * The checker always mends what it finds, but in memory, over a temporary index. So each pass can rely on those before
 * it, and a check finds the same with and without `repair`, which only adds the checkpoint that stores the result.
 * Until then nothing is written. A pool that merely crashed, or lacks up to two drives, has no faults.
 *
 * It locks the drives, and starts no threads.
 */
#pragma once

#include "fs/fs.h"

enum check_topic {
    CHECK_DRIVES,
    CHECK_LABELS,
    CHECK_COPIES,
    CHECK_INDEX,
    CHECK_RECORDS,
    CHECK_PLACEMENT,
    CHECK_SPACE,
    CHECK_QUEUE,
    CHECK_TOTALS,
    CHECK_LOG,
    CHECK_INODES,
    CHECK_STRIPES,
    CHECK_BLOCKS,
    CHECK_ENTRIES,
    CHECK_LINKS,
    CHECK_ORPHANS,
    CHECK_TOPICS
};
extern const char *const check_topic_names[CHECK_TOPICS];

enum finding_kind {
    FINDING_NOTE, /* worth knowing, but no fault */
    FINDING_FAULT,
    FINDING_LEFT, /* a fault that the check after a repair found still there */
};

struct finding {
    enum finding_kind kind;
    enum check_topic topic;
    const char *path; /* of the file concerned, or NULL; any bytes */
    const char *text; /* may quote names, of any bytes */
};

/* The finding is valid during the call. */
typedef void finding_visitor(void *state, const struct finding *finding);

struct check_options {
    bool repair;
    int index_directory; /* borrowed; -1 if there is no index to check */
    unsigned timeout_ms;
    void *state; /* for the visitor */
};

enum check_outcome {
    CHECK_CLEAN,
    CHECK_REPAIRED,
    CHECK_FAULTY,
    CHECK_BEYOND_REPAIR, /* the metadata cannot be loaded, or too many drives are out to write it */
};

/* Returns an outcome, or a negative errno if the check could not be made: -EBUSY if the drives are in use. */
int fs_check(int pool_directory, const struct check_options *options, finding_visitor *report, struct error *error);
