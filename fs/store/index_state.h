/* Private to the index: what an open one holds. index.h says who owns it, and how it is locked. */
#pragma once

#include "fs/store/index_file.h"
#include "fs/store/index_range.h"

/* Items, their nodes and all higher nodes have a table each, so that the many do not push out the few. */
enum { VOUCHED_TABLES = 3 };

struct index {
    struct index_file file;
    struct index_stamp written;   /* the stamp that the newest snapshot must have */
    struct stored_stamp snapshot; /* the reader's, from which the next update starts too */
    struct vouched vouched[VOUCHED_TABLES];
    struct kept found;
};

/* Leaves the stamps unset. */
int index_open_named(int directory, const char *name, bool writable, struct index **index);
