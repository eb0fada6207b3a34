/*
 * Pages: the 4 KiB buffers that all data and all drive I/O pass through. They are aligned, pooled and counted.
 *
 * A page belongs to everyone who holds a reference. Only its maker changes it, before sharing it, so it
 * can pass among the cache, the log and a transfer without copying. Safe from any thread.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { BLOCK_BYTES = 4096 };

struct page {
    _Alignas(BLOCK_BYTES) uint8_t bytes[BLOCK_BYTES];
};

/* All zeros, shared for ever. Where pages are a file's blocks, it stands for a hole. */
extern struct page *const zero_page;

/* Fills all of `pages` or none (-ENOMEM). The contents are left over from earlier use. */
int pages_alloc(struct page **pages, size_t count);

/* Allocates pages, and copies `length` bytes into them, padded with zeros. */
int pages_from_bytes(struct page **pages, const void *bytes, size_t length);
void pages_to_bytes(struct page *const *pages, void *bytes, size_t length);

/* These three pass over NULL. pages_release sets each entry to NULL. */
struct page *page_hold(struct page *page);
void page_release(struct page *page);
void pages_release(struct page **pages, size_t count);

size_t pages_in_use(void);
