#include "policy/miners/transaction.h"

enum { LATENCY_MEMORY_SAMPLES = 256, MEAN_PER_LEAST_LATENCY = 8 };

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

static bool is_over(const struct transaction *transaction, uint64_t now_ns)
{
    if (!transaction->fixed_window_ns && transaction->overlapped && now_ns >= transaction->busy_until_ns)
        return true;
    return now_ns > transaction->start_ns &&
           (double)(now_ns - transaction->start_ns) > transaction_window_ns(transaction);
}

/* Reads that were fetched ahead are answered too soon to overlap, though they come in bursts like any others. */
static uint64_t busy_until_ns(const struct transaction *transaction, const struct access *access)
{
    uint64_t least_ns = access->latency_ns ? (uint64_t)(transaction->mean_latency_ns / MEAN_PER_LEAST_LATENCY) : 0;
    return access->time_ns + (access->latency_ns > least_ns ? access->latency_ns : least_ns);
}

enum admission transaction_admit(struct transaction *transaction, const struct access *access)
{
    if (access->latency_ns)
        note_latency(transaction, access->latency_ns);
    if (is_over(transaction, access->time_ns))
        transaction->count = 0;
    for (unsigned i = 0; i < transaction->count; i++)
        if (same_extent(transaction->extents[i], access->extent))
            return REPEATS_REQUEST;
    if (transaction->count == 0 || transaction->count == MAX_TRANSACTION_REQUESTS) {
        transaction->count = 0;
        transaction->start_ns = transaction->busy_until_ns = access->time_ns;
        transaction->overlapped = false;
    }
    transaction->overlapped |= access->time_ns < transaction->busy_until_ns;
    if (busy_until_ns(transaction, access) > transaction->busy_until_ns)
        transaction->busy_until_ns = busy_until_ns(transaction, access);
    transaction->extents[transaction->count++] = access->extent;
    return transaction->count > 1 ? JOINS_TRANSACTION : OPENS_TRANSACTION;
}
