/*
 * A place in a directory's listing, as the 63-bit offset that the kernel and programs keep. It carries the last cookie
 * that the directory had given out when the listing began, so that the listing ends however many entries are made or
 * renamed meanwhile. Pure.
 */
#pragma once

#include <stdint.h>

struct position {
    uint64_t cookie, last_cookie; /* cookie <= last_cookie <= MAX_ID */
};

/*
 * Fits 31 bits, as old 32-bit programs need, while last_cookie is below 65,535. From 2^31 on, last_cookie is rounded
 * up: by less than 128 at first, and always by less than a 256th.
 */
uint64_t position_to_offset(struct position position);
/* Any number gives a valid position. */
struct position position_of_offset(uint64_t offset);
