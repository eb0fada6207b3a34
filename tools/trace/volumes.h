/* Numbers the disks or files that a trace names, and owns copies of the names. Zeroed is empty. No locks. */
#pragma once

#include "tools/trace/lines.h"

struct volumes {
    void *by_name; /* a tsearch() tree */
    struct volume **by_number, *latest;
    uint32_t count;
    size_t capacity, name_bytes;
};

/* Returns 0, ENOMEM, or E2BIG past the reader's limits. */
int volumes_number(struct volumes *volumes, struct text name, uint32_t *number);
const char *volumes_name(const struct volumes *volumes, uint32_t number);
void volumes_free(struct volumes *volumes);
