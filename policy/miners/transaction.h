/*
 * Groups requests into transactions: those issued within one window of the first, at most eight, none twice.
 * The window is fixed, or twice the recent mean latency. In that case a burst of overlapping requests also ends its
 * transaction once all are answered, or it would swallow part of the next burst.
 *
 * Plain state, owned and locked by the caller.
 */
#pragma once

#include "policy/miners/access.h"

enum { MAX_TRANSACTION_REQUESTS = 8, FALLBACK_WINDOW_NS = 10 * 1000 * 1000 };

/* Start it zeroed, but for `fixed_window_ns`. */
struct transaction {
    uint64_t fixed_window_ns; /* 0 to follow the latency, with FALLBACK_WINDOW_NS until one is known */
    double mean_latency_ns;
    unsigned latency_samples;
    uint64_t start_ns, busy_until_ns;
    bool overlapped;
    unsigned count;
    struct mined_extent extents[MAX_TRANSACTION_REQUESTS];
};

enum admission { OPENS_TRANSACTION, JOINS_TRANSACTION, REPEATS_REQUEST };

/* Unless it is a repeat, the access ends up last in `extents`. */
enum admission transaction_admit(struct transaction *transaction, const struct access *access);

double transaction_window_ns(const struct transaction *transaction);
