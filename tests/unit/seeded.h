/* Random numbers for tests, from $SEED or else from 1. For one thread. */
#pragma once

#include "policy/util/random.h"

#include <stdio.h>
#include <stdlib.h>

/* A new generator, which starts at the seed. */
static inline struct random seeded(void)
{
    const char *seed = getenv("SEED");
    printf("SEED=%s\n", seed ? seed : "1");
    return (struct random){seed ? strtoull(seed, NULL, 0) : 1};
}

/* From a generator that the whole test program shares. */
static inline uint64_t below(uint64_t limit)
{
    static uint64_t state;
    if (!state)
        state = mix_bits(seeded().state) | 1;
    return mix_bits(state += 2) % limit;
}
