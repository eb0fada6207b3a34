#include "policy/miners/transaction.h"

enum { LATENCY_MEMORY_SAMPLES = 256 };

/* A plain mean at first, then a moving one. */
static void note_latency(struct transaction *transaction, uint64_t latency_ns)
{
    if (transaction->latency_samples < LATENCY_MEMORY_SAMPLES)
        transaction->latency_samples++;
    transaction->mean_latency_ns += ((double)latency_ns - transaction->mean_latency_ns) / transaction->latency_samples;
}

double transaction_window_ns(const struct transaction *transaction)
{
    if (transaction->fixed_window_ns)
        return (double)transaction->fixed_window_ns;
    return transaction->latency_samples ? 2 * transaction->mean_latency_ns : FALLBACK_WINDOW_NS;
}

enum admission transaction_admit(struct transaction *transaction, const struct access *access)
{
    if (access->latency_ns)
        note_latency(transaction, access->latency_ns);
    uint64_t age_ns = access->time_ns > transaction->start_ns ? access->time_ns - transaction->start_ns : 0;
    if ((double)age_ns > transaction_window_ns(transaction))
        transaction->count = 0;
    for (unsigned i = 0; i < transaction->count; i++)
        if (same_extent(transaction->extents[i], access->extent))
            return REPEATS_REQUEST;
    if (transaction->count == MAX_TRANSACTION_REQUESTS)
        transaction->count = 0;
    transaction->extents[transaction->count++] = access->extent;
    if (transaction->count > 1)
        return JOINS_TRANSACTION;
    transaction->start_ns = access->time_ns;
    return OPENS_TRANSACTION;
}
