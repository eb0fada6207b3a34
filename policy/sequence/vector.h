/* The vectors of Block2Vec, and SIMD arithmetic on them. Plain values. */
#pragma once

enum { DIMENSIONS = 48, LANES = 8, LANE_GROUPS = DIMENSIONS / LANES };

/* Aligned like a float, so that any allocation will do. */
typedef float lanes __attribute__((vector_size(LANES * sizeof(float)), aligned(sizeof(float))));

struct vector {
    lanes groups[LANE_GROUPS];
};

/* Marks a hot function: it is also compiled for AVX2, and the loader picks. That runs too early for ThreadSanitizer. */
#if defined(__x86_64__) && defined(__gnu_linux__) && !defined(__clang__) && !defined(__SANITIZE_THREAD__)
#define VECTORISED __attribute__((target_clones("avx2", "default"), flatten))
#else
#define VECTORISED
#endif

static inline float vector_dot(const struct vector *a, const struct vector *b)
{
    lanes sums = a->groups[0] * b->groups[0];
#pragma GCC unroll 8
    for (int i = 1; i < LANE_GROUPS; i++)
        sums += a->groups[i] * b->groups[i];
    return ((sums[0] + sums[4]) + (sums[1] + sums[5])) + ((sums[2] + sums[6]) + (sums[3] + sums[7]));
}

static inline void vector_add_scaled(struct vector *sum, const struct vector *added, float scale)
{
#pragma GCC unroll 8
    for (int i = 0; i < LANE_GROUPS; i++)
        sum->groups[i] += added->groups[i] * scale;
}
