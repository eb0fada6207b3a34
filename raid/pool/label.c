#include "raid/pool/label.h"

#include "raid/util/bytes.h"

#include <ctype.h>

static const char magic[8] = "ADAPTFS";
enum { SUM_AT = 8, SUMMED_FROM = 16, LENGTH_AT = 20, ENVELOPE_BYTES = 24 };

int compare_versions(struct root_version a, struct root_version b)
{
    return a.epoch != b.epoch ? COMPARE(a.epoch, b.epoch) : COMPARE(a.sequence, b.sequence);
}

static void put_member(struct writer *out, const struct member_record *record)
{
    put_bytes(out, record->uuid, UUID_BYTES);
    put_number(out, 8, record->size_bytes);
    put_number(out, 4, record->log_blocks);
    put_number(out, 1, record->kind);
    put_number(out, 1, record->state);
    put_number(out, 1, record->fault < STORED_FAULTS ? record->fault : FAULT_MISSING);
    put_number(out, 1, record->leaving);
    put_number(out, 8, record->stale_from);
    for (unsigned kind = 0; kind < ERROR_KINDS; kind++)
        put_number(out, 8, record->errors[kind]);
    put_number(out, 1, strlen(record->name));
    put_bytes(out, record->name, strlen(record->name));
}

static void get_member(struct reader *in, struct member_record *record)
{
    get_bytes(in, record->uuid, UUID_BYTES);
    record->size_bytes = get_number(in, 8);
    record->log_blocks = (unsigned)get_number(in, 4);
    record->kind = (enum drive_kind)get_number(in, 1);
    record->state = (enum member_state)get_number(in, 1);
    record->fault = (enum fault)get_number(in, 1);
    record->leaving = get_number(in, 1);
    record->stale_from = get_number(in, 8);
    for (unsigned kind = 0; kind < ERROR_KINDS; kind++)
        record->errors[kind] = get_number(in, 8);
    get_bytes(in, record->name, get_number(in, 1));
    in->bad |= record->size_bytes < MIN_DRIVE_BYTES || record->size_bytes > MAX_DRIVE_BYTES ||
               record->log_blocks < MIN_LOG_BLOCKS || record->log_blocks > log_blocks_for(record->size_bytes) ||
               record->log_blocks % CHUNK_BLOCKS || record->kind > DRIVE_SSD || record->state >= MEMBER_STATES ||
               record->fault >= STORED_FAULTS;
}

size_t label_encode(const uint8_t drive_uuid[UUID_BYTES], const struct root *root, uint8_t bytes[LABEL_BYTES])
{
    struct writer out = writer_of(bytes, LABEL_BYTES);
    put_bytes(&out, magic, sizeof magic);
    put_number(&out, 8, 0);
    put_number(&out, 4, FORMAT_VERSION);
    put_number(&out, 4, 0);
    put_number(&out, 1, 0); /* the names of the features that a reader needs: none */
    put_bytes(&out, root->pool_uuid, UUID_BYTES);
    put_bytes(&out, drive_uuid, UUID_BYTES);
    const uint64_t numbers[] = {
        root->version.epoch,      root->version.sequence, root->settled_sequence, root->complete_generation,
        root->resync_round,       root->history,          root->parent_history,   root->forked_at.epoch,
        root->forked_at.sequence, root->members};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        put_number(&out, 8, numbers[i]);
    for_each_member (member, root->members)
        put_member(&out, &root->records[member]);
    put_number(&out, 2, root->payload_bytes);
    put_bytes(&out, root->payload, root->payload_bytes);

    size_t length = writer_length(&out);
    out.at = bytes + LENGTH_AT;
    put_number(&out, 4, length);
    out.at = bytes + SUM_AT;
    put_number(&out, 8, sum64(0, bytes + SUMMED_FROM, length - SUMMED_FROM));
    memset(bytes + length, 0, LABEL_BYTES - length);
    return length;
}

static int check_features(struct reader *in, struct error *error)
{
    char names[UINT8_MAX + 1] = "";
    get_bytes(in, names, get_number(in, 1));
    for (char *at = names; *at; at++)
        *at = isprint((unsigned char)*at) ? *at : '?';
    return *names ? FAIL(error, ENOTSUP, "the pool uses features that this adaptfs lacks (%s); upgrade adaptfs", names)
                  : 0;
}

static int get_root(struct reader *in, struct label *label)
{
    struct root *root = &label->root;
    memset(label, 0, sizeof *label);
    get_bytes(in, root->pool_uuid, UUID_BYTES);
    get_bytes(in, label->drive_uuid, UUID_BYTES);
    uint64_t *const numbers[] = {
        &root->version.epoch,      &root->version.sequence, &root->settled_sequence, &root->complete_generation,
        &root->resync_round,       &root->history,          &root->parent_history,   &root->forked_at.epoch,
        &root->forked_at.sequence, &root->members};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        *numbers[i] = get_number(in, 8);
    for_each_member (member, root->members)
        get_member(in, &root->records[member]);
    root->payload_bytes = (unsigned)get_number(in, 2);
    if (root->payload_bytes > MAX_PAYLOAD_BYTES)
        return -ENODATA;
    get_bytes(in, root->payload, root->payload_bytes);
    return in->bad || !root->members ? -ENODATA : 0;
}

size_t label_length(const uint8_t *bytes)
{
    struct reader in = reader_of(bytes + LENGTH_AT, ENVELOPE_BYTES - LENGTH_AT);
    return (size_t)get_number(&in, 4);
}

bool label_has_magic(const struct page *first_block)
{
    return !memcmp(first_block->bytes, magic, sizeof magic);
}

int label_decode(const uint8_t *bytes, size_t length, struct label *label, struct error *error)
{
    if (length < ENVELOPE_BYTES || memcmp(bytes, magic, sizeof magic) != 0)
        return -ENODATA;
    struct reader in = reader_of(bytes + SUM_AT, ENVELOPE_BYTES - SUM_AT);
    uint64_t sum = get_number(&in, 8), version = get_number(&in, 4), used = get_number(&in, 4);
    if (used < ENVELOPE_BYTES || used > length || sum != sum64(0, bytes + SUMMED_FROM, used - SUMMED_FROM))
        return -ENODATA;
    if (version > FORMAT_VERSION)
        return FAIL(error, ENOTSUP,
                    "the pool has format %u, which is newer than this adaptfs reads (%d); upgrade adaptfs",
                    (unsigned)version, FORMAT_VERSION);
    in = reader_of(bytes + ENVELOPE_BYTES, used - ENVELOPE_BYTES);
    int result = check_features(&in, error);
    return result ? result : get_root(&in, label);
}
