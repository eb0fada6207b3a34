/* Which column of a table holds what, in which unit, going by the names in its header row. No state, no locks. */
#pragma once

#include "tools/trace/fields.h"

enum role { ROLE_OPERATION, ROLE_OFFSET, ROLE_SIZE, ROLE_TIME, ROLE_LATENCY, ROLE_HOST, ROLE_VOLUME, ROLES };
enum { NO_COLUMN = -1, FILETIME_NS = 100 };

struct columns {
    int position[ROLES];
    uint64_t unit[ROLES]; /* in bytes or nanoseconds; 0 for a time whose unit the header leaves open */
};

extern const struct columns msr_columns, spc_columns;

/* Returns how many roles the names fill. */
int columns_from_header(const struct fields *header, struct columns *columns);

/* The first column that a trace needs and these lack, with the names that it may have; or NULL. */
const char *missing_column(const struct columns *columns);
