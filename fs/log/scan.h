/* Finding the log's whole commits on the drives. Reads only. For one thread, before the filesystem is shared. */
#pragma once

#include "fs/log/format.h"

/* `pages` are the entry's data blocks, and are borrowed. */
typedef int log_visitor(void *state, const struct log_entry *entry, struct page *const *pages);

/*
 * Visits every entry in order, and sets `tail->end`. Returns the number of commits, or an error: -EUCLEAN if an intact
 * record is nonsense.
 */
int log_scan(struct pool *pool, struct log_position *tail, log_visitor *visit, void *state);
