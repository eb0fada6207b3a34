/* The scenarios. Each sets up a pool with the faults off, calls `arm`, and does the work that they are to strike. */
#pragma once

#include <stddef.h>

struct scenario {
    const char *name;
    void (*run)(void (*arm)(void));
    unsigned cut_one_in; /* 1 for short ones: at every write and flush */
};

extern const struct scenario scenarios[];
extern const size_t scenario_count;
