/*
 * A member's pace: whether it reads so much more slowly than its peers that reads had better go around it.
 *
 * Each timed read is a vote, and it takes many to set the mark or to clear it. Every doubt goes to the drive: a read
 * counts against it only if neither a queue, nor writes, nor a seek, nor a busy machine can explain how long it took.
 *
 * Kept in memory only. Nothing here reads the clock, and the caller locks.
 */
#pragma once

#include "raid/drive/drive.h"

enum { PACE_SIZES = 10, PACE_VOTES = 16 };

/* Running totals of it may wrap. */
struct work {
    unsigned requests, blocks;
};

/* A zeroed one has seen nothing. */
struct pace {
    struct work begun, ended; /* reads */
    unsigned writers;         /* writes and flushes under way */
    uint64_t written_ns;      /* when the last of those ended */

    struct {
        uint64_t took_ns, end_ns;
    } latest[PACE_SIZES]; /* read of each size, by powers of two */
    bool is_slow;
    unsigned suspicion;    /* in votes */
    uint64_t suspected_ns; /* when the last read that counted against it ended */
    uint64_t trial_ns;     /* when a slow member is next worth a read */
};

/* What one batch read from one member, without error. */
struct timed_read {
    uint64_t start_ns, end_ns;
    struct work own, others; /* the latter is what other batches were reading from it at any time in between */
};

/* Returns the mark to give to pace_end_reads, which returns the others' work. */
struct work pace_begin_reads(struct pace *pace, struct work work);
struct work pace_end_reads(struct pace *pace, struct work work, struct work mark);
void pace_begin_writes(struct pace *pace);
void pace_end_writes(struct pace *pace, uint64_t now_ns);

/* `peers` are the other members of its kind that are not slow; fewer than MAX_MEMBERS. */
void pace_judge(struct pace *pace, enum drive_kind kind, const struct timed_read *read, const struct pace *const *peers,
                unsigned peer_count);
/* A slow member is being read, so no other read should try it until that one has been judged. */
void pace_put_off_trial(struct pace *pace, uint64_t now_ns);
/* Forgets all verdicts, but not what is under way. */
void pace_forget(struct pace *pace);
