#include "fs/log/format.h"
#include "raid/pool/spread.h"

/* Replay holds the whole log in memory, and reads it before the mount is ready. */
enum { MAX_LIVE_BLOCKS = 3 * (128 << 20) / BLOCK_BYTES };

/* Short records spread even a modest commit evenly over all the rings. */
enum { RECORD_DATA_BLOCKS = 32 };

static struct log_record *record_with_room(struct log_commit *commit, size_t entry_bytes, unsigned data_blocks)
{
    struct log_record *record = commit->records.count ? commit->records.items[commit->records.count - 1] : NULL;
    if (record && writer_left(&record->out) >= entry_bytes && record->data_blocks + data_blocks <= RECORD_DATA_BLOCKS)
        return record;
    record = ARRAY_RESERVE(&commit->records, 1) ? NULL : mem_resize(NULL, sizeof *record);
    commit->out_of_memory |= !record;
    if (!record)
        return NULL;
    memset(record, 0, offsetof(struct log_record, head));
    record->out = writer_of(record->head, sizeof record->head);
    record->out.at += RECORD_HEADER_BYTES;
    return commit->records.items[commit->records.count++] = record;
}

void log_add_item(struct log_commit *commit, struct item item)
{
    struct log_record *record = record_with_room(commit, 1 + item_bytes(item), 0);
    if (record)
        log_entry_encode(&record->out, &(struct log_entry){.kind = LOG_ITEM, .item = item});
}

void log_add_blocks(struct log_commit *commit, const struct log_blocks *blocks, struct page *const *pages)
{
    unsigned count = blocks->holes ? 0 : blocks->count;
    struct log_record *record = record_with_room(commit, BLOCKS_ENTRY_BYTES, count);
    if (!record)
        return;
    log_entry_encode(&record->out,
                     &(struct log_entry){.kind = blocks->holes ? LOG_HOLES : LOG_DATA, .blocks = *blocks});
    for (unsigned i = 0; i < count; i++)
        record->pages[RECORD_HEAD_BLOCKS + record->data_blocks++] = page_hold(pages[i]);
}

void log_commit_free(struct log_commit *commit)
{
    for (size_t i = 0; i < commit->records.count; i++) {
        pages_release(commit->records.items[i]->pages, RECORD_HEAD_BLOCKS + commit->records.items[i]->data_blocks);
        free(commit->records.items[i]);
    }
    ARRAY_FREE(&commit->records);
}

unsigned log_ring_blocks(struct pool *pool, unsigned member)
{
    mutex_lock(&pool->lock);
    unsigned blocks = pool->root.records[member].log_blocks;
    mutex_unlock(&pool->lock);
    return blocks;
}

member_set log_members(const struct health *health)
{
    member_set fit = health->whole & ~health->leaving;
    if (spread_most_pieces(NULL, fit & health->ssds) >= MAX_COPIES)
        return fit & health->ssds;
    return spread_most_pieces(NULL, fit) >= MAX_COPIES ? fit : health->whole;
}

static unsigned head_blocks(const struct log_record *record)
{
    return (unsigned)DIVIDE_UP(writer_length(&record->out), BLOCK_BYTES);
}

static uint64_t used_blocks(const struct log *log, unsigned member)
{
    return log->head.offsets[member] - log->tail.offsets[member];
}

static uint64_t live_blocks(const struct log *log, member_set members)
{
    uint64_t blocks = 0;
    for_each_member (member, members)
        blocks += used_blocks(log, (unsigned)member);
    return blocks;
}

/* The emptiest rings, so that the records of a long commit spread over all drives. */
static member_set choose_rings(struct log *log, const struct pool *pool, const unsigned sizes[MAX_MEMBERS],
                               member_set among, unsigned blocks)
{
    member_set chosen = 0;
    for (unsigned copy = MIN(spread_most_pieces(pool, among), MAX_COPIES); copy > 0; copy--) {
        unsigned best = 0;
        uint64_t most = 0;
        for_each_member (member, among & ~spread_excludes(pool, chosen)) {
            uint64_t room = sizes[member] - MIN(used_blocks(log, (unsigned)member), sizes[member]);
            best = room > most ? (unsigned)member : best;
            most = MAX(most, room);
        }
        if (most < blocks)
            return 0;
        chosen |= MEMBER_BIT(best);
        log->head.offsets[best] += blocks;
    }
    return chosen;
}

int log_reserve(struct log *log, struct pool *pool, struct log_commit *commit)
{
    if (commit->out_of_memory)
        return -ENOMEM;
    struct health health = pool_health(pool);
    member_set among = log_members(&health);
    /* A ring that is catching up may have a gap, which replay would stop at. Only a checkpoint reaches that drive. */
    if (spread_most_pieces(pool, among) < MIN(spread_most_pieces(pool, health.working), MAX_COPIES))
        return -ENOSPC;
    unsigned sizes[MAX_MEMBERS];
    for_each_member (member, among)
        sizes[member] = log_ring_blocks(pool, (unsigned)member);
    commit->start = log->head;
    bool fits = true;
    for (size_t i = 0; fits && i < commit->records.count; i++) {
        struct log_record *record = commit->records.items[i];
        record->members = choose_rings(log, pool, sizes, among, head_blocks(record) + record->data_blocks);
        fits = record->members != 0;
    }
    if (!fits || live_blocks(log, health.members) > MAX_LIVE_BLOCKS) {
        log->head = commit->start;
        return -ENOSPC;
    }
    log->head.sequence += commit->records.count;
    return 0;
}

unsigned log_percent_used(const struct log *log, struct pool *pool)
{
    struct health health = pool_health(pool);
    member_set among = log_members(&health);
    uint64_t size = 1;
    for_each_member (member, among)
        size += log_ring_blocks(pool, (unsigned)member);
    return (unsigned)(100 * live_blocks(log, among) / MIN(size, MAX_LIVE_BLOCKS));
}

void log_add_io(struct batch *batch, enum transfer_op op, unsigned member, uint64_t offset, struct page **pages,
                unsigned count, int results[2])
{
    unsigned size = log_ring_blocks(batch->pool, member), start = (unsigned)(offset % size),
             part = MIN(count, size - start);
    batch_add(batch, (struct io){op, member, LOG_START_BLOCK + start, false, pages, part, results});
    if (part < count)
        batch_add(batch, (struct io){op, member, LOG_START_BLOCK, false, pages + part, count - part,
                                     results ? results + 1 : NULL});
}

static int seal(struct batch *batch, struct log_record *record, struct log_position *at, bool ends_commit)
{
    struct record_header header = {.nonce = at->nonce,
                                   .sequence = at->sequence++,
                                   .previous_sum = at->previous_sum,
                                   .entry_bytes = (unsigned)writer_length(&record->out) - RECORD_HEADER_BYTES,
                                   .data_blocks = record->data_blocks,
                                   .ends_commit = ends_commit};
    memcpy(header.pool_uuid, batch->pool->root.pool_uuid, UUID_BYTES);
    struct writer out = writer_of(record->head, RECORD_HEADER_BYTES);
    record_header_encode(&out, &header);
    struct page **pages = record->pages + RECORD_HEAD_BLOCKS - head_blocks(record);
    unsigned blocks = head_blocks(record) + record->data_blocks;
    if (pages_from_bytes(pages, record->head, writer_length(&record->out)) != 0)
        return -ENOMEM;
    at->previous_sum = record_sum(pages, blocks);
    out = writer_of(pages[0], RECORD_SUM_BYTES);
    put_number(&out, RECORD_SUM_BYTES, at->previous_sum);
    for_each_member (member, record->members) {
        log_add_io(batch, TRANSFER_WRITE, (unsigned)member, at->offsets[member], pages, blocks, NULL);
        at->offsets[member] += blocks;
    }
    return 0;
}

int log_write(struct pool *pool, struct log_commit *commit, uint64_t *last_sum)
{
    struct batch batch = {.pool = pool, .durable = true};
    /* Before, too: the commit may name blocks that a member missed, or that are on one which no root lists yet. */
    int result = pool_record_faults(pool);
    for (size_t i = 0; result == 0 && i < commit->records.count; i++)
        result = seal(&batch, commit->records.items[i], &commit->start, i + 1 == commit->records.count);
    result = result ? result : batch_run(&batch);
    batch_destroy(&batch);
    *last_sum = commit->start.previous_sum;
    return result ? result : pool_record_faults(pool);
}
