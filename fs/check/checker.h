/*
 * Private to fs/check/: one run of the checker, and its passes in their order.
 *
 * Everything here needs the filesystem's lock. A pass returns an error only if it could not go on.
 */
#pragma once

#include "fs/check/check.h"
#include "fs/format/kinds.h"
#include "fs/stripes/operation.h"
#include "fs/txg/core.h"

struct checker {
    const struct check_options *options;
    finding_visitor *report;
    enum finding_kind fault_kind;
    uint64_t faults;
    bool torn_labels;
    struct fs *fs;
    struct totals totals;             /* of the durable records that are kept */
    struct space spaces[MAX_MEMBERS]; /* what the durable stripes take */
    ARRAY(struct extent) left_behind; /* by stripes that are to move, and still theirs until the repair is durable */
    uint8_t value[MAX_VALUE_BYTES];   /* of the item being visited */
    unsigned vain_searches;
    char path[PATH_MAX];
};

/* `ino` is the file concerned, or 0. */
void report_fault(struct checker *checker, enum check_topic topic, uint64_t ino, const char *format, ...)
    __attribute__((format(printf, 4, 5)));
void report_note(struct checker *checker, enum check_topic topic, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Both are copies, so the visitor may use the store. It may not start another visit. */
typedef int item_visitor(struct checker *checker, const struct key *key, struct span value, void *state);
int visit_items(struct checker *checker, enum key_kind kind, item_visitor *visit, void *state);

/* Deletes a durable item as if it had never been: the checkpoint takes nothing off the totals, and frees nothing. */
void disown_item(struct checker *checker, const struct key *key);
void mark_damaged(struct checker *checker, uint64_t ino);

/* Reads a stripe through its checksums, deletes it, and leaves its blocks in the cache at `to`, which is as wide. */
int move_stripe(struct checker *checker, struct stripe_key from, struct stripe_key to);

/* On what the root names. */
int check_members(struct checker *checker);
int check_labels(struct checker *checker);
int check_copies(struct checker *checker);
int check_index(struct checker *checker);
int check_records(struct checker *checker);
int check_placement(struct checker *checker);
int check_space_map(struct checker *checker);
int check_queue(struct checker *checker);
int check_totals(struct checker *checker);

int check_log(struct checker *checker);

/* On that with the log replayed. */
int check_owners(struct checker *checker);
int check_files(struct checker *checker);
int check_attachments(struct checker *checker);
int check_namespace(struct checker *checker);

/* Once the pool may be written. */
int protect_left_behind(struct checker *checker);
int mend_metadata_copies(struct checker *checker);

/* An inode for what has lost its own, which only the owner of the top directory may use. */
struct inode stand_in_inode(struct checker *checker, uint64_t ino, uint32_t type, unsigned width);
/* Gives an inode that has no entry a name in /lost+found. */
int adopt_inode(struct checker *checker, uint64_t ino, uint32_t links);

#define ULL(number) ((unsigned long long)(number))
