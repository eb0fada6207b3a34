/* A seeded generator (SplitMix64) and its mixing step, which also serves as a hash. One thread to a generator. */
#pragma once

#include <stdint.h>

struct random {
    uint64_t state; /* start it at the seed */
};

static inline uint64_t mix_bits(uint64_t bits)
{
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9ULL;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebULL;
    return bits ^ (bits >> 31);
}

static inline uint64_t random_bits(struct random *random)
{
    return mix_bits(random->state += 0x9e3779b97f4a7c15ULL);
}

/* From 0 to `bound` - 1. */
static inline uint32_t random_below(struct random *random, uint32_t bound)
{
    return (uint32_t)(((random_bits(random) >> 32) * bound) >> 32);
}

/* At least 0, and less than 1. */
static inline double random_fraction(struct random *random)
{
    return (double)(random_bits(random) >> 11) * 0x1p-53;
}
