/*
 * The exact count of the transactions that each pair of extents shares: the block correlator of Tomes, Rush and
 * Altiparmak, "Towards Adaptive Parallel Storage Systems" (2018). Instead of locking a shared graph, every thread reads
 * all transactions and counts the pairs that hash to it, in a table of its own.
 */
#include "policy/miners/miner.h"
#include "policy/miners/transaction.h"
#include "policy/util/array.h"
#include "policy/util/parallel.h"

#include <errno.h>

struct member {
    uint32_t node;
    uint32_t earlier; /* the members just before it that are in its transaction */
};

struct count_job {
    struct member *members;
    size_t member_count;
    unsigned shares;
    struct graph counted[MAX_THREADS]; /* edges only */
};

static int list_members(struct count_job *job, uint64_t window_ns, struct history history, struct graph *graph)
{
    job->members = array_new(history.count, sizeof *job->members);
    if (!job->members)
        return -ENOMEM;
    struct transaction transaction = {.fixed_window_ns = window_ns};
    for (size_t i = 0; i < history.count; i++) {
        if (transaction_admit(&transaction, &history.accesses[i]) == REPEATS_REQUEST)
            continue;
        uint32_t node = graph_add_node(graph, history.accesses[i].extent, 1);
        if (node == NO_ID)
            return -ENOMEM;
        job->members[job->member_count++] = (struct member){node, transaction.count - 1};
    }
    return 0;
}

static unsigned share_of(uint32_t a, uint32_t b, unsigned shares)
{
    uint32_t hash = (a + b) * 0x9e3779b9U;
    return (unsigned)((uint64_t)hash * shares >> 32);
}

static int count_share(void *argument, unsigned share)
{
    struct count_job *job = argument;
    struct graph counted = EMPTY_GRAPH; /* on this stack, so that threads share no cache line */
    int error = 0;
    for (size_t i = 0; !error && i < job->member_count; i++) {
        struct member member = job->members[i];
        for (size_t j = i - member.earlier; !error && j < i; j++)
            if (share_of(member.node, job->members[j].node, job->shares) == share)
                error = graph_add_edge(&counted, member.node, job->members[j].node, 1);
    }
    id_map_free(&counted.edge_ids);
    job->counted[share] = counted;
    return error;
}

static int learn(void *state, const struct miner_options *options, struct history history, struct graph *graph)
{
    (void)state;
    struct count_job job = {.shares = options->threads};
    int error = list_members(&job, options->window_ns, history, graph);
    if (!error)
        error = run_shares(job.shares, count_share, &job);
    for (unsigned share = 0; share < job.shares; share++) {
        if (!error)
            error = graph_append_edges(graph, job.counted[share].edges, job.counted[share].edge_count);
        graph->dropped_edges += job.counted[share].dropped_edges;
        graph_free(&job.counted[share]);
    }
    free(job.members);
    return error;
}

const struct miner_kind pairs_miner = {
    .name = "pairs",
    .summary = "an exact count of the pairs of requests that share a transaction",
    .learn = learn,
};
