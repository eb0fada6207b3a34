/*
 * Private to the index: its LMDB file, with the memory map and the two transactions.
 *
 * The caller owns the struct and locks as index.h says. Each function runs under a guard of its own.
 */
#pragma once

#include <lmdb.h>
#include <stdbool.h>
#include <stdint.h>

struct index_file {
    MDB_env *environment;
    MDB_dbi database;
    MDB_txn *reading, *writing;
    MDB_cursor *read_cursor, *write_cursor;
};

int error_from_lmdb(int code);

/* Starts reading, too. The struct must be zeroed before, and closed even after a failure. */
int index_file_open(struct index_file *file, int directory, const char *name, bool writable);
void index_file_close(struct index_file *file);

/* As index_reserve. If the map has to move, reading stops. */
int index_file_reserve(struct index_file *file, size_t count, uint64_t bytes);

/* From the newest snapshot. */
int index_file_start_reading(struct index_file *file);

int index_file_start_writing(struct index_file *file);
/* Commits if `result` is 0. Otherwise it abandons the changes, and passes that on. */
int index_file_end_writing(struct index_file *file, int result);
