/*
 * Runs: sorted sequences of items on the drives, in blobs. The drives' copy of the metadata is a short list of them,
 * in which a newer run's item hides an older one's.
 *
 * A run never changes once written. It owns its blobs' blocks, which the space map in the metadata does not list:
 * they are claimed when the run is loaded. Nothing here locks; a writer or a reader belongs to one thread.
 */
#pragma once

#include "fs/format/key.h"
#include "raid/pool/blob.h"

/* What a root says of a run. */
struct run_pointer {
    struct blob last_directory;
    uint64_t blob_count; /* of items and of directories */
    uint64_t item_count;
    uint64_t generation; /* of the checkpoint that first named it; 0 until then */
};

struct run {
    struct run_pointer pointer;
    ARRAY(struct blob) pages, directories;
    size_t blobs_to_check; /* by the scrub or resync that is under way */
};

int run_load(struct pool *pool, const struct run_pointer *pointer, struct run **run);
int run_claim(struct pool *pool, const struct run *run);
/* Gives the blocks back too, unless `pool` is NULL. */
void run_free(struct pool *pool, struct run *run);
size_t run_blob_count(const struct run *run);
const struct blob *run_blob(const struct run *run, size_t position);
member_set run_members(const struct run *run);

struct run_writer;
struct run_writer *run_writer_start(struct pool *pool);
/* Items must come in order. A failure is remembered, and returned from here on. */
int run_writer_add(struct run_writer *writer, struct item item);
/* Frees the writer. The run is written but not flushed, and is NULL if it has no items. */
int run_writer_finish(struct run_writer *writer, struct run **run);
void run_writer_cancel(struct run_writer *writer);

/* Reads several runs, oldest first, as one. */
struct run_reader;
struct run_reader *run_reader_start(struct pool *pool, struct run *const *runs, size_t count);
/* The item is valid until the next call. -ENOENT at the end, -EIO if a blob is lost, -EUCLEAN if one is nonsense. */
int run_reader_next(struct run_reader *reader, struct item *item);
void run_reader_free(struct run_reader *reader);

/* Decodes one directory blob, appending its pages in reverse. `previous` has no bytes if this is the first. */
int run_decode_directory(const uint8_t *bytes, size_t length, struct run *run, struct blob *previous);
