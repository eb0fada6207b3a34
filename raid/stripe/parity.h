/*
 * RAID 6 arithmetic on one row of pages: P is the XOR of the data, and Q the sum of 2^i times data i in GF(2^8).
 *
 * It knows nothing of drives. The caller owns the pages; there is no state.
 */
#pragma once

#include "raid/util/page.h"

enum { MAX_PARITY_INPUTS = 16 };

/* Fills `parities[0]`, and `parities[1]` if `parity_count` is 2. */
void parity_make(struct page *const *data, unsigned count, struct page *const *parities, unsigned parity_count);

/* Fills the one or two data pages whose bits are set in `lost`. For one, either `p` or `q` may be NULL. */
void parity_rebuild(struct page *const *data, unsigned count, unsigned lost, struct page *p, struct page *q);
