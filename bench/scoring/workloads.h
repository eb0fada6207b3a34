/*
 * Synthetic write workloads for the bonus-malus rule: A, B1, B2, C1 and C2 after the RAID adaptation paper, and one
 * with a region of small writes beside a region of large ones. docs/methods.md names the paper, which gives their
 * character and the ratio of the burst lengths, but no parameters. The lengths and shares here are this project's.
 *
 * `bench-scoring table` prices them by the published costs, and `bench-scoring emit` prints one as a fio iolog.
 *
 * A generator is a plain value, and its seed fixes every write. No locks.
 */
#pragma once

#include "policy/cost_model.h"
#include "policy/util/random.h"

enum { WORKLOADS = 6, INTERLEAVED_BURSTS = 16 };

struct workload {
    const char *name;
    unsigned burst_writes;            /* of one size, to one stripe */
    unsigned percent[2][MODEL_WIDTH]; /* of bursts by chunks written, in each half of the file */
};

extern const struct workload workloads[WORKLOADS];

struct file_write {
    uint64_t offset;
    uint32_t length;
};

/* Set the first three, and zero the rest. */
struct generator {
    const struct workload *workload;
    uint32_t stripes;
    struct random random;
    struct burst {
        struct file_write write;
        unsigned writes_left;
    } bursts[INTERLEAVED_BURSTS];
};

struct file_write next_write(struct generator *generator);

/* Adds so many writes to the model. Returns 0 or a negative errno. */
int replay_workload(struct generator generator, uint64_t writes, struct cost_model *model);
