#include "fs/store/table.h"

#include <stdlib.h>

static struct row *row_of(const struct tree_node *node)
{
    return node ? CONTAINER_OF(node, struct row, node) : NULL;
}

struct item row_item(const struct row *row)
{
    struct item item = {.key = {row->bytes, row->key_length}};
    if (row->value_length != TOMBSTONE_LENGTH)
        item.value = (struct span){row->bytes + row->key_length, row->value_length};
    return item;
}

static int compare_to_row(const void *key, const struct tree_node *node)
{
    const struct row *row = row_of(node);
    return compare_spans(*(const struct span *)key, (struct span){row->bytes, row->key_length});
}

static size_t row_bytes(struct item item)
{
    return sizeof(struct row) + item.key.length + item.value.length;
}

static void insert(struct table *table, struct row *row)
{
    struct item item = row_item(row);
    struct row *old = row_of(tree_insert(&table->rows, &item.key, &row->node, compare_to_row));
    table->memory_bytes += row_bytes(item);
    if (old) {
        table->memory_bytes -= row_bytes(row_item(old));
        list_remove(&old->unlogged);
        free(old);
    }
}

struct row *table_put(struct table *table, struct item item)
{
    assert(item.key.length <= MAX_KEY_BYTES && item.value.length <= MAX_VALUE_BYTES);
    struct row *row = mem_resize(NULL, row_bytes(item));
    if (!row)
        return NULL;
    *row = (struct row){.key_length = (uint16_t)item.key.length,
                        .value_length = item.value.bytes ? (uint16_t)item.value.length : TOMBSTONE_LENGTH};
    memcpy(row->bytes, item.key.bytes, item.key.length);
    if (item.value.bytes)
        memcpy(row->bytes + item.key.length, item.value.bytes, item.value.length);
    insert(table, row);
    return row;
}

struct row *table_seek(const struct table *table, struct span key)
{
    return row_of(tree_seek(&table->rows, &key, compare_to_row));
}

struct row *table_first(const struct table *table)
{
    return row_of(tree_first(&table->rows));
}

struct row *table_next(const struct row *row)
{
    return row_of(tree_next(&row->node));
}

void table_absorb(struct table *table, struct table *newer)
{
    if (table->rows.count == 0) {
        *table = *newer;
    } else {
        for (struct row *row; (row = table_first(newer));) {
            tree_remove(&newer->rows, &row->node);
            insert(table, row);
        }
    }
    *newer = (struct table){0};
}

static void free_rows(struct tree_node *node)
{
    if (!node)
        return;
    free_rows(node->child[0]);
    free_rows(node->child[1]);
    list_remove(&row_of(node)->unlogged);
    free(row_of(node));
}

void table_clear(struct table *table)
{
    free_rows(table->rows.root);
    *table = (struct table){0};
}
