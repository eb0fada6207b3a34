#include "raid/pool/batch.h"

#include <assert.h>

struct merged {
    struct transfer *transfers;
    struct page **pages;
    size_t *first_io; /* of each transfer, and one more for the end */
    size_t count;
    struct drive *drives[MAX_MEMBERS];
    member_set used;
    uint64_t start_ns;
};

void batch_add(struct batch *batch, struct io io)
{
    if (io.result)
        *io.result = -ENOMEM;
    batch->out_of_memory |= ARRAY_APPEND(&batch->ios, io) != 0;
}

void batch_read(struct batch *batch, place where, struct page **pages, unsigned count, int *result)
{
    batch_add(batch, (struct io){TRANSFER_READ, place_member(where), place_block(where), true, pages, count, result});
}

void batch_write(struct batch *batch, place where, struct page **pages, unsigned count)
{
    batch_add(batch, (struct io){TRANSFER_WRITE, place_member(where), place_block(where), true, pages, count, NULL});
}

void batch_destroy(struct batch *batch)
{
    ARRAY_FREE(&batch->ios);
}

static int in_disk_order(const void *left, const void *right)
{
    const struct io *a = left, *b = right;
    if (a->member != b->member)
        return COMPARE(a->member, b->member);
    return a->op != b->op ? COMPARE(a->op, b->op) : COMPARE(a->block, b->block);
}

/* Takes hold of the members, and drops the I/O that cannot be done. Returns -EIO if the pool takes no writes. */
static int begin(struct batch *batch, struct merged *merged)
{
    struct pool *pool = batch->pool;
    size_t kept = 0;
    int result = 0;
    mutex_lock(&pool->lock);
    for (size_t i = 0; i < batch->ios.count; i++) {
        struct io io = batch->ios.items[i];
        const struct member_record *record = &pool->root.records[io.member];
        struct drive *drive = pool->members[io.member].drive;
        assert(pool->writable || io.op == TRANSFER_READ);
        bool refused = io.op != TRANSFER_READ && pool->suspended;
        bool outside =
            drive && io.in_data_area && io.block + io.count > pool->members[io.member].space.slots * CHUNK_BLOCKS;
        result = refused ? -EIO : result;
        if (!drive || record->state == MEMBER_FAILED || refused || outside) {
            if (io.result)
                *io.result = -ENODEV;
            continue;
        }
        io.block += io.in_data_area ? LOG_START_BLOCK + record->log_blocks : 0;
        batch->ios.items[kept++] = io;
        merged->drives[io.member] = drive;
        merged->used |= MEMBER_BIT(io.member);
    }
    for_each_member (member, merged->used)
        pool->members[member].busy++;
    mutex_unlock(&pool->lock);
    batch->ios.count = kept;
    return result;
}

static bool continues(const struct transfer *transfer, const struct io *before, const struct io *io)
{
    return before->member == io->member && before->op == io->op && transfer->block + transfer->count == io->block &&
           transfer->count + io->count <= MAX_TRANSFER_PAGES;
}

static int merge(struct batch *batch, struct merged *merged)
{
    size_t io_count = batch->ios.count, page_count = 0;
    for (size_t i = 0; i < io_count; i++)
        page_count += batch->ios.items[i].count;
    merged->transfers = mem_resize(NULL, io_count * sizeof(struct transfer) + page_count * sizeof(struct page *) +
                                             (io_count + 1) * sizeof(size_t));
    if (!merged->transfers)
        return -ENOMEM;
    struct page **pages = merged->pages = (struct page **)(merged->transfers + io_count);
    merged->first_io = (size_t *)(pages + page_count);

    ARRAY_SORT(&batch->ios, in_disk_order);
    for (size_t i = 0; i < io_count; i++) {
        const struct io *io = &batch->ios.items[i];
        struct drive *drive = merged->drives[io->member];
        if (i == 0 || batch->separate || !continues(&merged->transfers[merged->count - 1], io - 1, io)) {
            bool through = io->op == TRANSFER_WRITE && batch->durable && drive->writes_through;
            merged->first_io[merged->count] = i;
            merged->transfers[merged->count++] =
                (struct transfer){drive, through ? TRANSFER_WRITE_THROUGH : io->op, io->block, pages, 0, 0, 0};
        }
        for (unsigned page = 0; page < io->count; page++)
            *pages++ = io->pages[page];
        merged->transfers[merged->count - 1].count += io->count;
    }
    merged->first_io[merged->count] = io_count;
    return 0;
}

/* Returns an error that is not the drive's fault. */
static int account(struct pool *pool, unsigned member, const struct transfer *transfer, uint64_t start_ns)
{
    struct traffic *traffic = &pool->members[member].traffic;
    bool is_read = transfer->op == TRANSFER_READ;
    if (transfer->result == 0) {
        *(is_read ? &traffic->reads : transfer->op == TRANSFER_FLUSH ? &traffic->flushes : &traffic->writes) += 1;
        *(is_read ? &traffic->read_bytes : &traffic->written_bytes) += (uint64_t)transfer->count * BLOCK_BYTES;
        traffic->waited_ns += MAX(transfer->ended_ns, start_ns) - start_ns;
        return 0;
    }
    if (transfer->result == -ENOMEM || transfer->result == -ENOSPC || transfer->result == -EDQUOT) {
        /* What a failed flush was to cover may be gone, and a second one would not say so. */
        pool->suspended |= transfer->op == TRANSFER_FLUSH;
        return transfer->result;
    }
    if (!is_read || transfer->result == -ETIMEDOUT) {
        pool->root.records[member].errors[is_read ? ERROR_READ : ERROR_WRITE]++;
        pool_fail_member(pool, member, transfer->result == -ETIMEDOUT ? FAULT_TIMEOUT : FAULT_WRITE);
    }
    return 0;
}

/* Passes on the results, and finds the members that still need a flush. */
static int report(struct batch *batch, const struct merged *merged, member_set *unflushed)
{
    struct pool *pool = batch->pool;
    int result = 0;
    mutex_lock(&pool->lock);
    for (size_t i = 0; i < merged->count; i++) {
        const struct transfer *transfer = &merged->transfers[i];
        unsigned member = batch->ios.items[merged->first_io[i]].member;
        int outcome = account(pool, member, transfer, merged->start_ns);
        if (outcome == 0 && transfer->op != TRANSFER_READ && pool->suspended)
            outcome = -EIO;
        result = result ? result : outcome;
        *unflushed |= (member_set)(transfer->op == TRANSFER_WRITE) << member;
        for (size_t io = merged->first_io[i]; io < merged->first_io[i + 1]; io++)
            if (batch->ios.items[io].result)
                *batch->ios.items[io].result = transfer->result;
    }
    mutex_unlock(&pool->lock);
    return result;
}

static void end(struct pool *pool, member_set used)
{
    mutex_lock(&pool->lock);
    for_each_member (member, used)
        pool->members[member].busy--;
    mutex_unlock(&pool->lock);
}

static int run_once(struct batch *batch, member_set *unflushed)
{
    struct merged merged = {.start_ns = monotonic_ns()};
    int refusal = begin(batch, &merged);
    int result = batch->out_of_memory ? -ENOMEM : batch->ios.count ? merge(batch, &merged) : 0;
    if (result == 0 && merged.count > 0) {
        drives_transfer(merged.transfers, merged.count, batch->pool->timeout_ms);
        result = report(batch, &merged, unflushed);
    }
    end(batch->pool, merged.used);
    free(merged.transfers);
    batch->ios.count = 0;
    batch->out_of_memory = false;
    return result ? result : refusal;
}

static int flush_members(struct batch *batch, member_set members)
{
    for_each_member (member, members)
        batch_add(batch, (struct io){.op = TRANSFER_FLUSH, .member = (unsigned)member});
    /* Of two flushes that overlap on a file, the kernel reports a failure to one alone. */
    thread_will_wait();
    mutex_lock(&batch->pool->flush_lock);
    int result = run_once(batch, &members);
    mutex_unlock(&batch->pool->flush_lock);
    return result;
}

int batch_run(struct batch *batch)
{
    member_set unflushed = 0;
    if (batch->ios.count == 0 && !batch->out_of_memory)
        return 0;
    int result = run_once(batch, &unflushed);
    return result == 0 && batch->durable && unflushed ? flush_members(batch, unflushed) : result;
}

int pool_flush(struct pool *pool)
{
    struct batch batch = {.pool = pool};
    int result = flush_members(&batch, pool_health(pool).members);
    batch_destroy(&batch);
    return result;
}
