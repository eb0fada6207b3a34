#include "policy/prefetch.h"

/* A wasted fetch takes about as long as a hit saves. The gap between the two keeps the governor from flapping. */
static const double resume_above = 0.6, stop_below = 0.4;

enum { MEMORY_PREDICTIONS = 64 };

static struct pending_prefetch *pending_at(struct prefetch_governor *governor, unsigned i)
{
    return &governor->pending[(governor->oldest + i) % PREFETCH_PENDING];
}

/* Verdicts are taken in the order of the predictions: hits are known sooner than misses, and would flatter the rate. */
static void judge_oldest(struct prefetch_governor *governor)
{
    governor->hit_rate += (pending_at(governor, 0)->hit - governor->hit_rate) / MEMORY_PREDICTIONS;
    governor->fetching = governor->hit_rate > (governor->fetching ? stop_below : resume_above);
    governor->oldest = (governor->oldest + 1) % PREFETCH_PENDING;
    governor->count--;
}

static bool is_decided(const struct prefetch_governor *governor, const struct pending_prefetch *pending)
{
    return pending->hit || governor->reads - pending->made_at_read >= PREFETCH_PATIENCE_READS;
}

void prefetch_note_read(struct prefetch_governor *governor, struct mined_extent read)
{
    governor->reads++;
    for (unsigned i = 0; i < governor->count; i++) {
        struct pending_prefetch *pending = pending_at(governor, i);
        if (!pending->hit && extent_holds(read, pending->chunk)) {
            pending->hit = true;
            governor->fetched_hits += pending->fetched;
        }
    }
    while (governor->count && is_decided(governor, pending_at(governor, 0)))
        judge_oldest(governor);
}

bool prefetch_admit(struct prefetch_governor *governor, struct mined_extent chunk)
{
    if (chunk.write)
        return false;
    for (unsigned i = 0; i < governor->count; i++)
        if (!pending_at(governor, i)->hit && same_extent(pending_at(governor, i)->chunk, chunk))
            return false;
    if (governor->count == PREFETCH_PENDING)
        judge_oldest(governor);
    *pending_at(governor, governor->count++) =
        (struct pending_prefetch){chunk, governor->reads, governor->fetching, false};
    governor->fetched += governor->fetching;
    return governor->fetching;
}
