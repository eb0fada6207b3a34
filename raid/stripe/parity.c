#include "raid/stripe/parity.h"

#include <assert.h>
#include <isa-l/erasure_code.h>
#include <isa-l/raid.h>
#include <stdlib.h>

void parity_make(struct page *const *data, unsigned count, struct page *const *parities, unsigned parity_count)
{
    assert(count <= MAX_PARITY_INPUTS && (parity_count == 1 || parity_count == 2));
    void *vectors[MAX_PARITY_INPUTS + 2];
    unsigned inputs = count < 2 ? 2 : count; /* ISA-L wants two */
    for (unsigned i = 0; i < inputs; i++)
        vectors[i] = i < count ? data[i] : zero_page;
    for (unsigned i = 0; i < parity_count; i++)
        vectors[inputs + i] = parities[i];
    if ((parity_count == 2 ? pq_gen : xor_gen)((int)(inputs + parity_count), BLOCK_BYTES, vectors) != 0)
        abort(); /* only for a length or an alignment that pages cannot have */
}

static unsigned char power_of_two(unsigned exponent)
{
    unsigned char power = 1;
    while (exponent-- > 0)
        power = gf_mul(power, 2);
    return power;
}

/*
 * With the surviving data taken out, P and Q leave P' = x + y and Q' = 2^x x + 2^y y. Each lost page is a weighted
 * sum a P' + b Q', so a survivor i has the weight a + b 2^i.
 */
static void weights_for(unsigned x, unsigned lost, bool has_p, unsigned char *a, unsigned char *b)
{
    unsigned others = lost & ~(1U << x);
    if (others) {
        unsigned char other = power_of_two((unsigned)__builtin_ctz(others));
        *b = gf_inv(power_of_two(x) ^ other);
        *a = gf_mul(*b, other);
    } else {
        *a = has_p;
        *b = has_p ? 0 : gf_inv(power_of_two(x));
    }
}

void parity_rebuild(struct page *const *data, unsigned count, unsigned lost, struct page *p, struct page *q)
{
    int lost_count = __builtin_popcount(lost), inputs = 0, outputs = 0;
    assert(count <= MAX_PARITY_INPUTS && lost_count >= 1 && lost_count <= (p != NULL) + (q != NULL));
    if (lost_count == 1 && p)
        q = NULL;
    unsigned char *sources[MAX_PARITY_INPUTS], *targets[2], matrix[2 * MAX_PARITY_INPUTS];
    unsigned char tables[32 * sizeof matrix], *weight = matrix;
    for (unsigned i = 0; i < count; i++)
        if (!(lost & 1U << i))
            sources[inputs++] = data[i]->bytes;
    if (p)
        sources[inputs++] = p->bytes;
    if (q)
        sources[inputs++] = q->bytes;
    for (unsigned x = 0; x < count; x++) {
        if (!(lost & 1U << x))
            continue;
        unsigned char a, b;
        weights_for(x, lost, p != NULL, &a, &b);
        for (unsigned i = 0; i < count; i++)
            if (!(lost & 1U << i))
                *weight++ = a ^ gf_mul(b, power_of_two(i));
        if (p)
            *weight++ = a;
        if (q)
            *weight++ = b;
        targets[outputs++] = data[x]->bytes;
    }
    ec_init_tables(inputs, outputs, matrix, tables);
    ec_encode_data(BLOCK_BYTES, inputs, outputs, tables, sources, targets);
}
