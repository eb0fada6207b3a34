/*
 * An ordered table of items in memory, tombstones included. A zeroed table is empty. It owns its rows;
 * the caller locks.
 */
#pragma once

#include "fs/format/key.h"
#include "raid/util/list.h"
#include "raid/util/tree.h"

struct row {
    struct tree_node node;
    struct list unlogged; /* in the store's list, while the log does not have it */
    uint16_t key_length, value_length;
    uint8_t bytes[];
};

struct table {
    struct tree rows;
    size_t memory_bytes;
};

/* Replaces any row with the same key. NULL if memory is short. */
struct row *table_put(struct table *table, struct item item);
struct row *table_seek(const struct table *table, struct span key);
struct row *table_first(const struct table *table);
struct row *table_next(const struct row *row);
struct item row_item(const struct row *row);

/* Moves all rows of `newer` into `table`. */
void table_absorb(struct table *table, struct table *newer);
void table_clear(struct table *table);
