#include "fs/log/scan.h"

#include "raid/pool/outage.h"

/* The first look is short, since the log is usually empty. */
enum { FIRST_READ_BLOCKS = 8, READ_BLOCKS = 32, READS_AT_ONCE = 32 };

struct found_record {
    struct record_header header;
    struct page *pages[];
};

struct ring {
    uint64_t offset; /* of pages[0] */
    unsigned count, unread_blocks;
    unsigned arriving, read_blocks; /* in this round, and in each of its reads */
    bool is_careful;
    uint64_t next_sequence;
    struct page *pages[MAX_RECORD_BLOCKS + READS_AT_ONCE * READ_BLOCKS];
    int results[READS_AT_ONCE][2];
};

struct scan {
    struct pool *pool;
    const struct log_position *tail;
    ARRAY(struct found_record *) records; /* by sequence, counted from the tail's */
    struct ring rings[MAX_MEMBERS];
    struct inquiry inquiry;
    member_set stalled; /* rings that a failed read has stopped, and whose end is therefore not known */
};

static unsigned blocks_of(const struct record_header *header)
{
    return record_head_blocks(header) + header->data_blocks;
}

static int keep_record(struct scan *scan, const struct record_header *header, struct page **pages)
{
    uint64_t position = header->sequence - scan->tail->sequence;
    while (scan->records.count <= position)
        if (ARRAY_APPEND(&scan->records, NULL) != 0)
            return -ENOMEM;
    if (scan->records.items[position])
        return 0;
    struct found_record *record = mem_alloc(sizeof *record + blocks_of(header) * sizeof *pages);
    if (!record)
        return -ENOMEM;
    record->header = *header;
    for (unsigned i = 0; i < blocks_of(header); i++)
        record->pages[i] = page_hold(pages[i]);
    scan->records.items[position] = record;
    return 0;
}

static bool belongs(const struct scan *scan, const struct ring *ring, struct page *page, struct record_header *header)
{
    struct reader in = reader_of(page, BLOCK_BYTES);
    return record_header_decode(&in, header) && header->nonce == scan->tail->nonce &&
           !memcmp(header->pool_uuid, scan->pool->root.pool_uuid, UUID_BYTES) &&
           header->sequence >= ring->next_sequence &&
           header->sequence - scan->tail->sequence < (uint64_t)MAX_MEMBERS * MAX_LOG_BLOCKS;
}

/* Takes the whole records that have been read. -ENOENT at the ring's end. */
static int parse_ring(struct scan *scan, struct ring *ring)
{
    unsigned taken = 0;
    int result = 0;
    for (struct record_header header; result == 0 && taken < ring->count;) {
        if (!belongs(scan, ring, ring->pages[taken], &header))
            return -ENOENT;
        if (taken + blocks_of(&header) > ring->count)
            break;
        if (record_sum(ring->pages + taken, blocks_of(&header)) != header.sum)
            return -ENOENT;
        result = keep_record(scan, &header, ring->pages + taken);
        ring->next_sequence = header.sequence + 1;
        taken += blocks_of(&header);
    }
    pages_release(ring->pages, taken);
    ring->count -= taken;
    ring->offset += taken;
    memmove(ring->pages, ring->pages + taken, ring->count * sizeof *ring->pages);
    return result;
}

static void start_reads(struct batch *batch, struct ring *ring, unsigned member, bool first)
{
    ring->read_blocks = ring->is_careful ? 1 : first ? FIRST_READ_BLOCKS : READ_BLOCKS;
    ring->arriving = MIN(ring->read_blocks * (first ? 1 : READS_AT_ONCE), ring->unread_blocks);
    memset(ring->results, 0, sizeof ring->results);
    batch->separate |= ring->is_careful;
    if (pages_alloc(ring->pages + ring->count, ring->arriving) != 0) {
        batch->out_of_memory = true;
        ring->arriving = 0;
    }
    for (unsigned done = 0; done < ring->arriving; done += ring->read_blocks)
        log_add_io(batch, TRANSFER_READ, member, ring->offset + ring->count + done, ring->pages + ring->count + done,
                   MIN(ring->read_blocks, ring->arriving - done), ring->results[done / ring->read_blocks]);
    ring->count += ring->arriving;
}

static int result_at(const struct ring *ring, unsigned block)
{
    const int *results = ring->results[block / ring->read_blocks];
    return results[0] ? results[0] : results[1];
}

/*
 * A bad sector beyond the log's end must not hide the records before it, so a failed read is redone block by block.
 * -ENOENT if there is nothing more to be had from the ring for now.
 */
static int finish_reads(struct scan *scan, struct ring *ring, unsigned member)
{
    unsigned good = 0;
    while (good < ring->arriving && result_at(ring, good) == 0)
        good = MIN(good + ring->read_blocks, ring->arriving);
    int failure = good < ring->arriving ? result_at(ring, good) : 0;
    bool is_stalled = failure == -ESILENT || (failure != 0 && ring->is_careful);
    ring->count -= ring->arriving - good;
    pages_release(ring->pages + ring->count, ring->arriving - good);
    ring->unread_blocks -= good;
    if (good > 0)
        inquiry_move_on(&scan->inquiry);
    ring->is_careful |= failure != 0 && failure != -ESILENT;
    int result = parse_ring(scan, ring);
    if (result == 0 && is_stalled) {
        inquiry_note(&scan->inquiry, member, failure);
        scan->stalled |= MEMBER_BIT(member);
    }
    return result == 0 && (ring->unread_blocks == 0 || is_stalled) ? -ENOENT : result;
}

static int read_open_rings(struct scan *scan, member_set open)
{
    struct batch batch = {.pool = scan->pool, .insistent = true};
    int result = 0;
    for (bool first = true; result == 0 && open; first = false) {
        for_each_member (member, open)
            start_reads(&batch, &scan->rings[member], (unsigned)member, first);
        result = batch_run(&batch);
        for_each_member (member, open) {
            int outcome = result ? result : finish_reads(scan, &scan->rings[member], (unsigned)member);
            open &= outcome ? ~MEMBER_BIT(member) : open;
            result = outcome == -ENOENT ? 0 : outcome;
        }
    }
    batch_destroy(&batch);
    return result;
}

/* Any ring may hold the only intact copy of a commit, so a read that fails ends a ring only when that is final. */
static int read_to_their_ends(struct scan *scan, member_set rings)
{
    member_set unreadable = 0;
    int result = 1;
    scan->inquiry = inquiry_begin(scan->pool);
    for (scan->stalled = rings; result > 0;) {
        member_set open = scan->stalled;
        scan->stalled = 0;
        result = read_open_rings(scan, open);
        unreadable = scan->inquiry.unreadable;
        if (result == 0 && scan->stalled)
            result = inquiry_pursue(scan->pool, &scan->inquiry);
    }
    for_each_member (member, result ? 0 : unreadable)
        pool_count_error(scan->pool, (unsigned)member, ERROR_READ);
    return result;
}

static int read_rings(struct scan *scan)
{
    struct health health = pool_health(scan->pool);
    member_set all = health.working | health.away;
    for_each_member (member, all) {
        scan->rings[member].offset = scan->tail->offsets[member];
        scan->rings[member].unread_blocks = log_ring_blocks(scan->pool, (unsigned)member);
        scan->rings[member].next_sequence = scan->tail->sequence;
    }
    int result = read_to_their_ends(scan, all);
    for_each_member (member, all)
        pages_release(scan->rings[member].pages, scan->rings[member].count);
    return result;
}

static int visit_record(const struct found_record *record, log_visitor *visit, void *state)
{
    uint8_t head[RECORD_HEAD_BLOCKS * BLOCK_BYTES];
    pages_to_bytes(record->pages, head, RECORD_HEADER_BYTES + record->header.entry_bytes);
    struct reader in = reader_of(head + RECORD_HEADER_BYTES, record->header.entry_bytes);
    unsigned next_page = record_head_blocks(&record->header);
    int result = 0;
    while (result == 0 && reader_left(&in) > 0) {
        struct log_entry entry;
        log_entry_decode(&in, &entry);
        unsigned count = entry.kind == LOG_DATA ? entry.blocks.count : 0;
        if (in.bad || next_page + count > blocks_of(&record->header))
            return -EUCLEAN;
        result = visit(state, &entry, record->pages + next_page);
        next_page += count;
    }
    return result;
}

/* How many records form whole commits in an unbroken chain from the tail. */
static size_t count_usable(const struct scan *scan)
{
    size_t usable = 0;
    uint64_t sum = scan->tail->previous_sum;
    for (size_t i = 0; i < scan->records.count && scan->records.items[i] && i + 1 != scan->tail->end; i++) {
        const struct record_header *header = &scan->records.items[i]->header;
        if (header->previous_sum != sum)
            break;
        sum = header->sum;
        usable = header->ends_commit ? i + 1 : usable;
    }
    return usable;
}

int log_scan(struct pool *pool, struct log_position *tail, log_visitor *visit, void *state)
{
    struct scan *scan = mem_alloc(sizeof *scan);
    if (!scan)
        return -ENOMEM;
    scan->pool = pool;
    scan->tail = tail;
    int result = read_rings(scan), commits = 0;
    size_t usable = count_usable(scan);
    tail->end = result ? tail->end : usable + 1;
    for (size_t i = 0; i < scan->records.count; i++) {
        struct found_record *record = scan->records.items[i];
        if (result == 0 && i < usable) {
            result = visit_record(record, visit, state);
            commits += record->header.ends_commit;
        }
        if (record)
            pages_release(record->pages, blocks_of(&record->header));
        free(record);
    }
    ARRAY_FREE(&scan->records);
    free(scan);
    return result ? result : commits;
}
