/* Reading a file's blocks from wherever they are. Needs the filesystem's lock. */
#pragma once

#include "fs/stripes/dirty.h"

/* The block's page if it is dirty or a hole, without taking a reference; otherwise NULL. */
struct page *page_in_memory(const struct view *view, unsigned block);

/*
 * Fills `pages`, which start as NULL, with references; holes are zero_page. May drop the lock. On failure they are all
 * NULL again. -EIO if any is lost.
 */
int read_blocks(struct fs *fs, uint64_t ino, uint64_t first_block, size_t count, struct page **pages, bool in_sequence);
