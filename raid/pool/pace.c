#include "raid/pool/pace.h"

#include "raid/drive/geometry.h"

enum { SLOW_FACTOR = 4, FAST_FACTOR = 2, LEAST_WITNESSES = 2 };

/* A drive goes on emptying its cache after it has answered a write. */
#define SETTLING_NS (50 * NS_PER_MS)

/* Trials are so far apart that they take a fiftieth of a reader's time. */
enum { REST_FACTOR = 50 };
#define SHORTEST_REST_NS (100 * NS_PER_MS)
#define LONGEST_REST_NS (300 * NS_PER_S)

struct work pace_begin_reads(struct pace *pace, struct work work)
{
    pace->begun.requests += work.requests;
    pace->begun.blocks += work.blocks;
    return pace->ended;
}

struct work pace_end_reads(struct pace *pace, struct work work, struct work mark)
{
    pace->ended.requests += work.requests;
    pace->ended.blocks += work.blocks;
    return (struct work){pace->begun.requests - mark.requests - work.requests,
                         pace->begun.blocks - mark.blocks - work.blocks};
}

void pace_begin_writes(struct pace *pace)
{
    pace->writers++;
}

void pace_end_writes(struct pace *pace, uint64_t now_ns)
{
    pace->writers--;
    pace->written_ns = now_ns;
}

void pace_put_off_trial(struct pace *pace, uint64_t now_ns)
{
    pace->trial_ns = MAX(pace->trial_ns, now_ns + NS_PER_S);
}

void pace_forget(struct pace *pace)
{
    *pace = (struct pace){.begun = pace->begun, .ended = pace->ended, .writers = pace->writers};
}

static unsigned size_of(const struct timed_read *read)
{
    return MIN(31 - (unsigned)__builtin_clz(read->own.blocks), PACE_SIZES - 1);
}

static uint64_t took_ns(const struct timed_read *read)
{
    return read->end_ns - read->start_ns;
}

/* What a sound drive may take beyond its peers: an HDD may seek while they read from their caches. */
static uint64_t allowance_ns(enum drive_kind kind, struct work work)
{
    static const struct {
        uint64_t request_ns, block_ns;
    } costs[] = {[DRIVE_HDD] = {30 * NS_PER_MS, 80000}, [DRIVE_SSD] = {NS_PER_MS, 15000}};
    return work.requests * costs[kind].request_ns + work.blocks * costs[kind].block_ns;
}

/* As if it had waited behind all the others. */
static uint64_t unqueued_ns(const struct timed_read *read)
{
    return took_ns(read) / (1 + (uint64_t)MAX(DIVIDE_UP(read->others.requests, read->own.requests),
                                              DIVIDE_UP(read->others.blocks, read->own.blocks)));
}

struct testimony {
    unsigned witnesses;
    uint64_t median_ns; /* the upper one, or 0 with no witnesses */
};

/* Of the peers' latest reads of this size, where those ended after `since_ns`. */
static struct testimony ask_peers(const struct pace *const *peers, unsigned peer_count, unsigned size,
                                  uint64_t since_ns)
{
    uint64_t sorted_ns[MAX_MEMBERS];
    unsigned count = 0;
    for (unsigned peer = 0; peer < peer_count; peer++) {
        if (peers[peer]->latest[size].end_ns <= since_ns)
            continue;
        unsigned at = count++;
        for (; at > 0 && sorted_ns[at - 1] > peers[peer]->latest[size].took_ns; at--)
            sorted_ns[at] = sorted_ns[at - 1];
        sorted_ns[at] = peers[peer]->latest[size].took_ns;
    }
    return (struct testimony){count, count ? sorted_ns[count / 2] : 0};
}

static bool is_fast(enum drive_kind kind, const struct timed_read *read, const struct pace *const *peers,
                    unsigned peer_count)
{
    uint64_t free_ns = allowance_ns(kind, read->own) / 2;
    return took_ns(read) <= free_ns ||
           took_ns(read) <= free_ns + FAST_FACTOR * ask_peers(peers, peer_count, size_of(read), 0).median_ns;
}

/* Each vote needs a read and witnesses of its own, so that neither one stall nor old times are counted many times. */
static bool is_suspect(const struct pace *pace, enum drive_kind kind, const struct timed_read *read,
                       const struct pace *const *peers, unsigned peer_count)
{
    bool met_writes = pace->writers > 0 || (pace->written_ns && read->start_ns < pace->written_ns + SETTLING_NS);
    if (met_writes || read->start_ns < pace->suspected_ns || peer_count == 0)
        return false;
    struct testimony fresh = ask_peers(peers, peer_count, size_of(read), pace->suspected_ns);
    return fresh.witnesses >= MIN(peer_count, LEAST_WITNESSES) &&
           unqueued_ns(read) > allowance_ns(kind, read->own) + SLOW_FACTOR * fresh.median_ns;
}

void pace_judge(struct pace *pace, enum drive_kind kind, const struct timed_read *read, const struct pace *const *peers,
                unsigned peer_count)
{
    bool was_fast = is_fast(kind, read, peers, peer_count);
    if (was_fast) {
        pace->suspicion -= pace->suspicion > 0;
    } else if (is_suspect(pace, kind, read, peers, peer_count)) {
        pace->suspicion += pace->suspicion < PACE_VOTES;
        pace->suspected_ns = read->end_ns;
    }
    pace->is_slow = pace->is_slow ? pace->suspicion > 0 : pace->suspicion == PACE_VOTES;
    pace->trial_ns =
        read->end_ns + (was_fast ? 0 : CLAMP(REST_FACTOR * took_ns(read), SHORTEST_REST_NS, LONGEST_REST_NS));
    pace->latest[size_of(read)].took_ns = took_ns(read);
    pace->latest[size_of(read)].end_ns = read->end_ns;
}
