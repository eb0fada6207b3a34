/* Random numbers for tests, from $SEED or else from 1. For one thread. */
#pragma once

#include "policy/util/random.h"

#include <stdio.h>
#include <stdlib.h>

static inline uint64_t below(uint64_t limit)
{
    static uint64_t state;
    if (!state) {
        const char *seed = getenv("SEED");
        printf("SEED=%s\n", seed ? seed : "1");
        state = mix_bits(seed ? strtoull(seed, NULL, 0) : 1) | 1;
    }
    return mix_bits(state += 2) % limit;
}
