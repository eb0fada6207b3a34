/*
 * Little-endian encoding, and checksums. The caller owns the buffers.
 *
 * A reader never leaves its buffer: past the end it yields zeros and sets `bad`, so a parser checks once, at its end.
 * A writer that overflows is a bug.
 */
#pragma once

#include <assert.h>
#include <endian.h>
#include <isa-l/crc.h>
#include <isa-l/crc64.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

struct reader {
    const uint8_t *at, *end;
    bool bad;
};

struct writer {
    uint8_t *start, *at, *end;
};

static inline struct reader reader_of(const void *bytes, size_t length)
{
    return (struct reader){bytes, (const uint8_t *)bytes + length, false};
}

static inline size_t reader_left(const struct reader *reader)
{
    return (size_t)(reader->end - reader->at);
}

/* Skips `length` bytes and returns them, or NULL. */
static inline const uint8_t *get_span(struct reader *reader, size_t length)
{
    if (reader_left(reader) < length) {
        reader->at = reader->end;
        reader->bad = true;
        return NULL;
    }
    reader->at += length;
    return reader->at - length;
}

static inline void get_bytes(struct reader *reader, void *bytes, size_t length)
{
    const uint8_t *span = get_span(reader, length);
    if (span)
        memcpy(bytes, span, length);
    else
        memset(bytes, 0, length);
}

static inline uint64_t get_number(struct reader *reader, size_t bytes)
{
    uint64_t value = 0;
    get_bytes(reader, &value, bytes);
    return le64toh(value);
}

static inline struct writer writer_of(void *bytes, size_t capacity)
{
    return (struct writer){bytes, bytes, (uint8_t *)bytes + capacity};
}

static inline size_t writer_length(const struct writer *writer)
{
    return (size_t)(writer->at - writer->start);
}

static inline size_t writer_left(const struct writer *writer)
{
    return (size_t)(writer->end - writer->at);
}

static inline void put_bytes(struct writer *writer, const void *bytes, size_t length)
{
    assert(writer_left(writer) >= length);
    if (length)
        memcpy(writer->at, bytes, length);
    writer->at += length;
}

static inline void put_number(struct writer *writer, size_t bytes, uint64_t value)
{
    value = htole64(value);
    put_bytes(writer, &value, bytes);
}

/* CRC-32C before its last inversion. Starting from all ones keeps a run of zeros from summing to zero. */
#define SUM32_START UINT32_MAX
static inline uint32_t sum32(uint32_t sum, const void *bytes, size_t length)
{
    return crc32_iscsi((unsigned char *)bytes, (int)length, sum);
}

/* CRC-64/XZ, starting from 0. */
static inline uint64_t sum64(uint64_t sum, const void *bytes, size_t length)
{
#if defined(__x86_64__) || defined(__i386__)
    /* ISA-L 2.30 takes SSE 4.2 to mean that this instruction is there too. Its other functions check what they use. */
    if (!__builtin_cpu_supports("pclmul"))
        return crc64_ecma_refl_base(sum, bytes, length);
#endif
    return crc64_ecma_refl(sum, bytes, length);
}
