/*
 * Labels: each drive's identity, with a copy of the root, which names the members and leads to everything else.
 *
 * Pure encoding and decoding; docs/format.md gives the bytes.
 */
#pragma once

#include "raid/drive/drive.h"
#include "raid/drive/geometry.h"

enum { FORMAT_VERSION = 1, UUID_BYTES = 16, LABEL_BYTES = LABEL_BLOCKS * BLOCK_BYTES, MAX_PAYLOAD_BYTES = 8192 };

enum member_state { MEMBER_OK, MEMBER_FAILED, MEMBER_RESYNCING, MEMBER_STATES };
enum fault {
    FAULT_NONE,
    FAULT_MISSING,
    FAULT_WRITE,
    FAULT_TIMEOUT,
    FAULT_BEHIND,
    FAULT_SHRUNK,
    FAULT_REPLACED,
    STORED_FAULTS,
    /* Each mount finds these anew. A label has them as FAULT_MISSING. */
    FAULT_PROTECTED = STORED_FAULTS,
    FAULT_FOREIGN,
    FAULTS
};
enum error_kind { ERROR_READ, ERROR_WRITE, ERROR_CHECKSUM, ERROR_KINDS };

struct member_record {
    uint8_t uuid[UUID_BYTES];
    char name[NAME_MAX + 1]; /* the last that it had in the pool directory */
    uint64_t size_bytes;
    unsigned log_blocks;
    enum drive_kind kind;
    enum member_state state;
    enum fault fault; /* why it is not OK. If it is OK, FAULT_REPLACED says that it is being filled as a replacement */
    bool leaving;     /* takes nothing new, and is being emptied */
    uint64_t stale_from; /* unless it is OK, it may lack what was written in this generation or later */
    uint64_t errors[ERROR_KINDS];
};

/* Roots are ordered by epoch, which every writable mount raises, and then by sequence, which every root raises. */
struct root_version {
    uint64_t epoch, sequence;
};

struct root {
    uint8_t pool_uuid[UUID_BYTES];
    struct root_version version;
    uint64_t settled_sequence;    /* a root that every working member is known to have stored */
    uint64_t complete_generation; /* every working member has flushed all writes up to this generation */
    uint64_t resync_round;        /* rises when a member starts to resync, so that an older cursor is not trusted */
    uint64_t history;             /* changes when the pool is mounted by force, without a majority */
    uint64_t parent_history;
    struct root_version forked_at;
    member_set members;
    struct member_record records[MAX_MEMBERS];
    unsigned payload_bytes;
    uint8_t payload[MAX_PAYLOAD_BYTES]; /* the filesystem's checkpoint */
};

struct label {
    uint8_t drive_uuid[UUID_BYTES];
    struct root root;
};

int compare_versions(struct root_version a, struct root_version b);

/* Returns the length used. The whole slot is written all the same, since a bad sector heals only when it is written. */
size_t label_encode(const uint8_t drive_uuid[UUID_BYTES], const struct root *root, uint8_t bytes[LABEL_BYTES]);

/* Of one that label_decode has taken. */
size_t label_length(const uint8_t *bytes);
bool label_has_magic(const struct page *first_block);

/* -ENODATA if there is no intact label; -ENOTSUP, with the reason in `error`, if it is of a newer format. */
int label_decode(const uint8_t *bytes, size_t length, struct label *label, struct error *error);
