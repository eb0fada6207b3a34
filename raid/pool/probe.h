/* Opening the entries of a pool directory and reading their labels. The caller owns the result, and needs no lock. */
#pragma once

#include "raid/pool/label.h"

struct probe {
    struct drive *drive;              /* set it to NULL to keep the drive */
    struct label *label;              /* the newest one, or NULL */
    unsigned slot;                    /* where that was found */
    unsigned intact_slots, bad_slots; /* a bit for each. One that lies beyond the drive's end is neither */
    unsigned blank_slots;             /* those that cannot be read, or do not even begin as a label */
    unsigned padded_slots;            /* those that are intact, and have only zeros after the label */
    bool unreadable;
    bool is_protected; /* it was to be written, but could be opened only for reading */
    int lock_result;
    int label_result; /* -ENOTSUP for a newer format */
    struct error reason;
};

struct probes {
    ARRAY(struct probe);
};

struct probe_options {
    bool writable, lock;
};

/* Opens one more entry. Its label is read by probes_read. */
int probes_add(struct probes *probes, int directory, const char *name, const struct probe_options *options,
               struct error *error);
/* Also finds out whether each drive is framed. */
int probes_read(struct probes *probes, unsigned timeout_ms);
/* For drives that others may be using, whose frames are known. */
int probes_read_in_place(struct probes *probes, unsigned timeout_ms);
/* As drive_is_claimed, for a probe that has a label. */
int probe_is_claimed(struct probe *probe, unsigned timeout_ms);
void probes_free(struct probes *probes);

bool same_drive(const struct drive *a, const struct drive *b);
int check_listed_once(const struct probes *probes, struct error *error);
