/*
 * Blobs: up to one chunk of metadata, in three copies, checked against a checksum that the referrer keeps.
 *
 * A blob is written once, to free space, and its blocks belong to whoever holds the `struct blob`. Safe from any
 * thread.
 */
#pragma once

#include "raid/pool/batch.h"
#include "raid/util/bytes.h"

enum { MAX_BLOB_BYTES = CHUNK_BYTES, BLOB_POINTER_BYTES = MAX_COPIES * PLACE_BYTES + 4 + 8 };

struct blob {
    place copies[MAX_COPIES];
    unsigned bytes;
    uint64_t sum;
};

void blob_encode(struct writer *out, const struct blob *blob);
void blob_decode(struct reader *in, struct blob *blob);

/* Takes space and adds the writes to the batch. The caller releases `pages` once that has run. */
int blob_write(struct batch *batch, const void *bytes, size_t length, struct blob *blob,
               struct page *pages[CHUNK_BLOCKS]);

/*
 * Reads `count` blobs, each to its own MAX_BLOB_BYTES of `bytes`, and mends bad copies that it meets.
 * -EIO if one is lost.
 */
int blobs_read(struct pool *pool, const struct blob *blobs, size_t count, uint8_t *bytes);

/* Reads every copy. Adds up the bytes of those that are bad, and rewrites them if asked. -EIO if all are. */
int blob_check(struct pool *pool, const struct blob *blob, bool repair, uint64_t *damaged_bytes);
/* The same for many, which are read together and repaired. Those that are lost add to `lost_bytes`, and are no error.
 */
int blobs_mend(struct pool *pool, const struct blob *blobs, size_t count, uint64_t *damaged_bytes,
               uint64_t *lost_bytes);

int blob_claim(struct pool *pool, const struct blob *blob);
void blob_release(struct pool *pool, const struct blob *blob);
member_set blob_members(const struct blob *blob);
