/*
 * The keys of all metadata. Their numbers are big-endian, so that bytewise order is numeric order.
 *
 * Plain values; docs/format.md gives each kind's value.
 */
#pragma once

#include "raid/util/bytes.h"
#include "raid/util/os.h"

enum { ID_BYTES = 6, MAX_NAME_BYTES = 255, MAX_KEY_BYTES = 1 + ID_BYTES + MAX_NAME_BYTES, MAX_VALUE_BYTES = 16384 };
enum { PREFIX_OF_KIND = 1, PREFIX_OF_INODE = 1 + ID_BYTES };
#define MAX_ID ((1ULL << 8 * ID_BYTES) - 1)

/* These numbers are stored, so a new kind goes at the end. It also needs a row in kinds.c. */
enum key_kind {
    KEY_SPACE = 1,  /* member, group */
    KEY_TRUNCATION, /* inode */
    KEY_RESHAPE,    /* inode */
    KEY_QUEUE,      /* time of the last write (0 when a conversion is due), inode, chunk */
    KEY_LEARNED,    /* part */
    KEY_NAME,       /* directory, name */
    KEY_ENTRY,      /* directory, cookie */
    KEY_XATTR,      /* inode, name */
    KEY_TARGET,     /* inode */
    KEY_DAMAGED,    /* inode */
    KEY_INODE,      /* inode */
    KEY_STRIPE,     /* inode, first chunk */
    KEY_KINDS,
};

struct span {
    const uint8_t *bytes;
    size_t length;
};

struct key {
    size_t length;
    uint8_t bytes[MAX_KEY_BYTES + 1]; /* one more, for key_after */
};

/* A key with its value. A NULL value is a tombstone: the key has been deleted. */
struct item {
    struct span key, value;
};

static inline struct span span_of(const struct key *key)
{
    return (struct span){key->bytes, key->length};
}

static inline struct span span_written(const struct writer *writer)
{
    return (struct span){writer->start, writer_length(writer)};
}

static inline int compare_spans(struct span a, struct span b)
{
    int order = memcmp(a.bytes, b.bytes, MIN(a.length, b.length));
    return order ? order : (a.length > b.length) - (a.length < b.length);
}

static inline void key_set(struct key *key, struct span bytes)
{
    assert(bytes.length <= sizeof key->bytes);
    key->length = bytes.length;
    memmove(key->bytes, bytes.bytes, bytes.length);
}

/* The first key that sorts after `bytes`. */
static inline void key_after(struct key *key, struct span bytes)
{
    key_set(key, bytes);
    key->bytes[key->length++] = 0;
}

static inline void key_add_id(struct key *key, uint64_t id)
{
    for (int byte = ID_BYTES - 1; byte >= 0; byte--)
        key->bytes[key->length++] = (uint8_t)(id >> 8 * byte);
}

static inline struct key key_of(enum key_kind kind, uint64_t id)
{
    struct key key;
    key.length = 1;
    key.bytes[0] = (uint8_t)kind;
    key_add_id(&key, id);
    return key;
}

static inline struct key key_of_pair(enum key_kind kind, uint64_t first, uint64_t second)
{
    struct key key = key_of(kind, first);
    key_add_id(&key, second);
    return key;
}

static inline struct key key_of_name(enum key_kind kind, uint64_t id, const char *name)
{
    struct key key = key_of(kind, id);
    size_t length = strlen(name);
    assert(length <= MAX_NAME_BYTES);
    memcpy(key.bytes + key.length, name, length);
    key.length += length;
    return key;
}

/* The key's number at `position`, counting from 0, or 0 if the key is too short. */
static inline uint64_t key_id(struct span key, unsigned position)
{
    uint64_t id = 0;
    for (size_t at = 1 + position * ID_BYTES, end = at + ID_BYTES; end <= key.length && at < end; at++)
        id = id << 8 | key.bytes[at];
    return id;
}

enum { ITEM_HEADER_BYTES = 4, TOMBSTONE_LENGTH = UINT16_MAX };

static inline size_t item_bytes(struct item item)
{
    return ITEM_HEADER_BYTES + item.key.length + item.value.length;
}

static inline void item_encode(struct writer *out, struct item item)
{
    put_number(out, 2, item.key.length);
    put_number(out, 2, item.value.bytes ? item.value.length : TOMBSTONE_LENGTH);
    put_bytes(out, item.key.bytes, item.key.length);
    if (item.value.bytes)
        put_bytes(out, item.value.bytes, item.value.length);
}

/* The item points into the reader's buffer. */
static inline struct item item_decode(struct reader *in)
{
    size_t key_length = get_number(in, 2), value_length = get_number(in, 2);
    struct item item = {.key = {get_span(in, key_length), key_length}};
    if (value_length != TOMBSTONE_LENGTH)
        item.value = (struct span){get_span(in, value_length), value_length};
    in->bad |= key_length < PREFIX_OF_INODE || key_length > MAX_KEY_BYTES || item.value.length > MAX_VALUE_BYTES;
    in->bad = in->bad || item.key.bytes[0] == 0 || item.key.bytes[0] >= KEY_KINDS;
    return item;
}
