/* The RAID 6 arithmetic against a bytewise reference, for every width and every set of lost blocks. */
#include "raid/stripe/parity.h"
#include "tests/unit/seeded.h"
#include "tests/unit/unit.h"

#include <string.h>

enum { P = MAX_PARITY_INPUTS, Q, PAGES };

static struct page right[PAGES], work[PAGES];
static struct page *row[PAGES];

static uint8_t times_two(uint8_t byte)
{
    return (uint8_t)(byte << 1 ^ (byte & 0x80 ? 0x1d : 0));
}

static void make_reference(unsigned width)
{
    for (size_t at = 0; at < BLOCK_BYTES; at++) {
        uint8_t p = 0, q = 0;
        for (unsigned i = width; i-- > 0;) {
            uint8_t byte = right[i].bytes[at] = (uint8_t)below(256);
            p ^= byte;
            q = times_two(q) ^ byte;
        }
        right[P].bytes[at] = p;
        right[Q].bytes[at] = q;
    }
    for (unsigned i = 0; i < PAGES; i++)
        row[i] = memcpy(&work[i], &right[i], BLOCK_BYTES);
}

static void lose(unsigned page)
{
    memset(row[page], 0xa5, BLOCK_BYTES);
}

TEST(parities_match_the_reference)
{
    for (unsigned width = 1; width <= MAX_PARITY_INPUTS; width++) {
        make_reference(width);
        for (unsigned count = 1; count <= 2; count++) {
            lose(P);
            lose(P + count - 1);
            parity_make(row, width, row + P, count);
            assert_true(!memcmp(work, right, sizeof right));
        }
    }
}

static void rebuild(unsigned width, unsigned x, unsigned y, struct page *p, struct page *q)
{
    lose(x);
    lose(y);
    parity_rebuild(row, width, 1U << x | 1U << y, p, q);
    if (memcmp(work, right, sizeof right) != 0)
        fail_msg("width %u, without %u and %u%s%s", width, x, y, p ? "" : " and P", q ? "" : " and Q");
}

TEST(any_two_lost_blocks_come_back)
{
    for (unsigned width = 1; width <= MAX_PARITY_INPUTS; width++) {
        make_reference(width);
        for (unsigned x = 0; x < width; x++) {
            rebuild(width, x, x, row[P], NULL);
            rebuild(width, x, x, NULL, row[Q]);
            for (unsigned y = x; y < width; y++)
                rebuild(width, x, y, row[P], row[Q]);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(parities_match_the_reference),
                                       cmocka_unit_test(any_two_lost_blocks_come_back)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
