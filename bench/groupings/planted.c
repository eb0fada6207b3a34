#include "bench/groupings/planted.h"

#include "bench/groupings/rand_index.h"

#include <stdlib.h>

enum { CHUNK_BITS = 24, NOISE_CHUNKS = 1 << 20 };

/* Multiplying by an odd number permutes the chunks. */
static struct mined_extent scattered(uint64_t number)
{
    return (struct mined_extent){.file = 1, .chunk = number * 0x9e3779b1 % (1 << CHUNK_BITS), .chunks = 1};
}

struct mined_extent planted_chunk(const struct planted *planted, uint32_t group, uint32_t member)
{
    return scattered(NOISE_CHUNKS + (uint64_t)(planted->first_group + group) * planted->group_size + member);
}

static uint64_t about(struct planted *planted, uint64_t mean_ns)
{
    return (uint64_t)((0.5 + random_fraction(&planted->random)) * (double)mean_ns);
}

struct access next_planted_access(struct planted *planted)
{
    struct client *client = planted->at;
    for (unsigned i = 1; i < planted->clients; i++)
        if (planted->at[i].time_ns < client->time_ns)
            client = &planted->at[i];
    if (planted->noise_gap_ns && planted->noise_ns < client->time_ns) {
        struct access noise = {scattered(random_below(&planted->random, NOISE_CHUNKS)), planted->noise_ns, 0};
        planted->noise_ns += about(planted, planted->noise_gap_ns);
        return noise;
    }
    if (client->member == 0)
        client->group = random_below(&planted->random, planted->groups);
    struct access access = {planted_chunk(planted, client->group, client->member), client->time_ns, 0};
    client->member = (client->member + 1) % planted->group_size;
    client->time_ns += about(planted, client->member ? planted->step_ns : planted->pause_ns);
    return access;
}

struct recovery measure_recovery(const struct planted *planted, const struct working_sets *sets)
{
    uint32_t size = planted->group_size, count = planted->groups * size;
    uint32_t *truth = labels_new(count), *found = labels_new(count);
    struct recovery recovery = {0, -1};
    for (uint32_t group = 0; truth && found && group < planted->groups; group++) {
        uint32_t *labels = found + group * size, agreeing = 0;
        for (uint32_t member = 0; member < size; member++) {
            uint32_t item = item_of(&sets->items, planted_chunk(planted, group, member));
            truth[group * size + member] = group;
            labels[member] = item == NO_ID ? NO_ID : sets->grouping.likeliest[item][0];
            agreeing += labels[member] != NO_ID && labels[member] == labels[0];
        }
        recovery.exact_groups += agreeing == size && sets->grouping.groups[labels[0]].size == size;
    }
    if (truth && found)
        recovery.rand_index = rand_index(truth, found, count);
    free(truth);
    free(found);
    return recovery;
}
