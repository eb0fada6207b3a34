#include "raid/pool/batch.h"

#include "raid/pool/health.h"
#include "raid/pool/outage.h"

#include <assert.h>

#define SORE_FROM_NS NS_PER_S

/* A member whose reads time out more often than this is failed, though it answers in between. */
enum { TIMEOUTS_AT_ONCE = 8 };
#define ONE_MORE_TIMEOUT_EVERY_NS (600 * NS_PER_S)

/* Timing the drives of a batch one by one may cost a wake-up for each, so not every batch is timed. */
enum { TIMED_ONE_IN = 8 };

struct merged {
    struct transfer *transfers;
    struct page **pages;
    size_t *first_io; /* of each transfer, and one more for the end */
    size_t count;
    struct drive *drives[MAX_MEMBERS];
    size_t promised[MAX_MEMBERS]; /* blocks of each backlog */
    struct {
        struct work work, mark;
    } shares[MAX_MEMBERS];
    member_set used;
    bool writes, is_writing, is_timed;
    uint64_t start_ns;
};

/* The members that something went wrong on. */
struct mishaps {
    member_set in_writing, in_reading, timed_out;
    member_set silent; /* they failed a read, and then did not answer at all */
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

/* An away member's writes go straight into its backlog. */
static int promise_room(struct pool *pool, struct merged *merged, const struct io *io)
{
    struct member *seat = &pool->members[io->member];
    if (backlog_promise(&seat->backlog, io->count) != 0)
        return -ENOMEM;
    if (seat->absence.is_away) {
        backlog_keep(&seat->backlog, io->block, io->pages, io->count);
        seat->backlog.promised -= io->count;
    } else {
        merged->promised[io->member] += io->count;
    }
    return 0;
}

/* Makes the block count from the start of the drive. Returns the result of an I/O that is not to be sent, or 0. */
static int admit(struct batch *batch, struct merged *merged, struct io *io)
{
    struct pool *pool = batch->pool;
    const struct member *seat = &pool->members[io->member];
    bool is_read = io->op == TRANSFER_READ;
    assert(pool->writable || is_read);
    if (!seat->absence.is_away && !member_answers(pool, io->member))
        return -ESILENT;
    if (io->in_data_area && io->block + io->count > seat->space.slots * CHUNK_BLOCKS)
        return -EIO;
    io->block += io->in_data_area ? LOG_START_BLOCK + pool->root.records[io->member].log_blocks : 0;
    if (!is_read && promise_room(pool, merged, io) != 0) {
        batch->out_of_memory = true;
        return -ENOMEM;
    }
    if (seat->absence.is_away)
        return -ESILENT;
    if (!drive_reaches(seat->drive, io->block + io->count))
        return -EIO;
    return is_read && sore_shuns(&seat->sore, io->block, io->count, batch->insistent) ? -ESHUNNED : 0;
}

static int wait_to_write(struct pool *pool)
{
    int result;
    while ((result = pool_await_locked(pool)) == 0 && pool->is_rewriting && (result = pool_pause_locked(pool)) == 0)
        continue;
    return result;
}

static void begin_paces(struct pool *pool, struct merged *merged)
{
    bool any_suspect = false;
    for_each_member (member, merged->used) {
        struct pace *pace = &pool->members[member].pace;
        any_suspect |= pace->suspicion > 0;
        if (merged->writes)
            pace_begin_writes(pace);
        else
            merged->shares[member].mark = pace_begin_reads(pace, merged->shares[member].work);
        if (pace->is_slow && !merged->writes)
            pace_put_off_trial(pace, monotonic_ns());
    }
    merged->is_timed =
        !merged->writes && (any_suspect || count_bits(merged->used) == 1 || ++pool->read_batches % TIMED_ONE_IN == 0);
}

/* Takes hold of the members, and drops the I/O that is not to be sent. */
static int begin(struct batch *batch, struct merged *merged)
{
    struct pool *pool = batch->pool;
    size_t kept = 0;
    for (size_t i = 0; i < batch->ios.count; i++)
        merged->writes |= batch->ios.items[i].op != TRANSFER_READ;
    mutex_lock(&pool->lock);
    int result = batch->out_of_memory ? -ENOMEM : merged->writes ? wait_to_write(pool) : 0;
    for (size_t i = 0; result == 0 && i < batch->ios.count; i++) {
        struct io io = batch->ios.items[i];
        int refusal = admit(batch, merged, &io);
        if (refusal != 0 && io.result)
            *io.result = refusal;
        if (refusal != 0)
            continue;
        batch->ios.items[kept++] = io;
        merged->drives[io.member] = pool->members[io.member].drive;
        merged->used |= MEMBER_BIT(io.member);
        merged->shares[io.member].work.requests++;
        merged->shares[io.member].work.blocks += io.count;
    }
    for_each_member (member, merged->used)
        pool->members[member].busy++;
    begin_paces(pool, merged);
    merged->is_writing = merged->writes && result == 0;
    pool->writers += merged->is_writing;
    mutex_unlock(&pool->lock);
    batch->ios.count = kept;
    return batch->out_of_memory ? -ENOMEM : result;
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
                (struct transfer){.drive = drive,
                                  .op = through ? TRANSFER_WRITE_THROUGH : io->op,
                                  .block = io->block,
                                  .pages = pages,
                                  .is_timed = merged->is_timed && count_bits(merged->used) > 1};
        }
        for (unsigned page = 0; page < io->count; page++)
            *pages++ = io->pages[page];
        merged->transfers[merged->count - 1].count += io->count;
    }
    merged->first_io[merged->count] = io_count;
    return 0;
}

static unsigned member_of_transfer(const struct batch *batch, const struct merged *merged, size_t transfer)
{
    return batch->ios.items[merged->first_io[transfer]].member;
}

member_set members_that_answer(struct drive *const drives[MAX_MEMBERS], member_set members, unsigned timeout_ms)
{
    enum { PLACES = 2 }; /* one at each end, since either may be a bad sector */
    struct transfer reads[PLACES * MAX_MEMBERS];
    struct page *pages[PLACES * MAX_MEMBERS];
    size_t count = 0;
    if (!members || pages_alloc(pages, PLACES * count_bits(members)) != 0)
        return 0;
    for_each_member (member, members)
        for (unsigned end = 0; end < PLACES; end++, count++)
            reads[count] = (struct transfer){.drive = drives[member],
                                             .op = TRANSFER_READ,
                                             .block = label_block(drives[member]->size_bytes, 2 * end),
                                             .pages = &pages[count],
                                             .count = 1};
    drives_transfer(reads, count, timeout_ms);
    pages_release(pages, count);
    member_set answering = 0;
    const struct transfer *read = reads;
    for_each_member (member, members)
        for (unsigned end = 0; end < PLACES; end++)
            answering |= (member_set)(read++->result == 0) << member;
    return answering;
}

/* No errno tells a bad sector from a drive that is gone, so a drive that fails a read is asked for something else. */
static struct mishaps find_mishaps(const struct batch *batch, const struct merged *merged)
{
    struct mishaps mishaps = {0};
    for (size_t i = 0; i < merged->count; i++) {
        const struct transfer *transfer = &merged->transfers[i];
        member_set member = transfer->result ? MEMBER_BIT(member_of_transfer(batch, merged, i)) : 0;
        *(transfer->op == TRANSFER_READ ? &mishaps.in_reading : &mishaps.in_writing) |= member;
        mishaps.timed_out |= transfer->result == -ETIMEDOUT ? member : 0;
    }
    unsigned timeout_ms = batch->pool->timeout_ms / (mishaps.timed_out ? 4 : 1);
    member_set doubtful = mishaps.in_reading & ~mishaps.in_writing;
    mishaps.silent = mishaps.in_reading & ~(doubtful ? members_that_answer(merged->drives, doubtful, timeout_ms) : 0);
    return mishaps;
}

static bool times_out_too_often(struct member *seat)
{
    uint64_t now_ns = monotonic_ns();
    seat->timeout_debt_ns = MAX(seat->timeout_debt_ns, now_ns) + ONE_MORE_TIMEOUT_EVERY_NS;
    return seat->timeout_debt_ns - now_ns > TIMEOUTS_AT_ONCE * ONE_MORE_TIMEOUT_EVERY_NS;
}

static void fail_members(struct pool *pool, const struct mishaps *mishaps)
{
    member_set failed = mishaps->in_writing | mishaps->silent;
    for_each_member (member, mishaps->timed_out & ~failed)
        failed |= (member_set)times_out_too_often(&pool->members[member]) << member;
    for_each_member (member, failed)
        pool->root.records[member].errors[mishaps->in_writing & MEMBER_BIT(member) ? ERROR_WRITE : ERROR_READ]++;
    pool->has_news |= failed != 0;
    members_fail(pool, failed & mishaps->in_writing & ~mishaps->timed_out, FAULT_WRITE);
    members_fail(pool, failed, FAULT_TIMEOUT);
}

void traffic_add(struct traffic *traffic, const struct transfer *transfer, uint64_t start_ns)
{
    bool is_read = transfer->op == TRANSFER_READ;
    *(is_read ? &traffic->reads : transfer->op == TRANSFER_FLUSH ? &traffic->flushes : &traffic->writes) += 1;
    *(is_read ? &traffic->read_bytes : &traffic->written_bytes) += (uint64_t)transfer->count * BLOCK_BYTES;
    traffic->waited_ns += MAX(transfer->ended_ns, start_ns) - start_ns;
}

static void report_read(struct batch *batch, const struct merged *merged, size_t index, const struct mishaps *mishaps)
{
    const struct transfer *transfer = &merged->transfers[index];
    unsigned member = member_of_transfer(batch, merged, index);
    bool is_silent = mishaps->silent & MEMBER_BIT(member);
    bool was_slow = transfer->result == -ETIMEDOUT || transfer->ended_ns >= merged->start_ns + SORE_FROM_NS;
    /* When several drives stop together, the cause is not in what they were reading. */
    bool is_sore = transfer->result != 0 && (was_slow || (is_silent && batch->insistent)) &&
                   (!is_silent || mishaps->silent == MEMBER_BIT(member));
    for (const struct io *io = &batch->ios.items[merged->first_io[index]];
         io < &batch->ios.items[merged->first_io[index + 1]]; io++) {
        if (is_sore)
            sore_add(&batch->pool->members[member].sore, io->block, io->count, is_silent && batch->insistent);
        if (io->result)
            *io->result = transfer->result == 0 ? 0 : is_silent ? -ESILENT : -EIO;
    }
}

/* Passes on the results, and returns the members that still need a flush. */
static member_set report(struct batch *batch, const struct merged *merged, const struct mishaps *mishaps)
{
    struct pool *pool = batch->pool;
    member_set unflushed = 0;
    for (size_t i = 0; i < merged->count; i++) {
        const struct transfer *transfer = &merged->transfers[i];
        unsigned member = member_of_transfer(batch, merged, i);
        struct member *seat = &pool->members[member];
        if (transfer->result == 0) {
            traffic_add(&seat->traffic, transfer, merged->start_ns);
            sore_heal(&seat->sore, transfer->block, transfer->count);
        }
        if (transfer->op == TRANSFER_READ)
            report_read(batch, merged, i, mishaps);
        else if ((transfer->op == TRANSFER_WRITE || transfer->result != 0) &&
                 (seat->absence.is_away || member_answers(pool, member)))
            backlog_keep(&seat->backlog, transfer->block, transfer->pages, transfer->count);
        unflushed |= (member_set)(transfer->op == TRANSFER_WRITE) << member;
    }
    if (mishaps->in_reading | mishaps->in_writing)
        fail_members(pool, mishaps);
    return unflushed;
}

static void judge_pace(struct pool *pool, const struct merged *merged, unsigned member, struct work others)
{
    struct timed_read read = {.start_ns = merged->start_ns, .end_ns = merged->start_ns, .others = others};
    for (size_t i = 0; i < merged->count; i++) {
        const struct transfer *transfer = &merged->transfers[i];
        if (transfer->drive != merged->drives[member])
            continue;
        if (transfer->result != 0)
            return;
        read.end_ns = MAX(read.end_ns, transfer->ended_ns);
        read.own.requests++;
        read.own.blocks += transfer->count;
    }
    if (read.own.blocks > 0)
        member_judge_pace(pool, member, &read);
}

static void end_paces(struct pool *pool, const struct merged *merged)
{
    for_each_member (member, merged->used) {
        struct pace *pace = &pool->members[member].pace;
        if (merged->writes) {
            pace_end_writes(pace, monotonic_ns());
            continue;
        }
        struct work others = pace_end_reads(pace, merged->shares[member].work, merged->shares[member].mark);
        if (merged->is_timed)
            judge_pace(pool, merged, (unsigned)member, others);
    }
}

static void end(struct pool *pool, const struct merged *merged)
{
    for_each_member (member, merged->used)
        pool->members[member].busy--;
    for_each_member (member, merged->is_writing ? pool->root.members | merged->used : 0)
        pool->members[member].backlog.promised -= merged->promised[member];
    pool->writers -= merged->is_writing;
    if (pool->is_rewriting && pool->writers == 0)
        condition_wake_all(&pool->changed);
}

static bool backlogs_are_long(const struct pool *pool)
{
    uint64_t blocks = 0;
    for_each_member (member, pool->root.members)
        blocks += pool->members[member].backlog.count;
    return blocks > pool->backlog_limit_blocks;
}

/* Members that are away keep their backlogs only for as long as there is memory for them. */
static int shorten_backlogs(struct pool *pool)
{
    int result = pool_flush(pool);
    mutex_lock(&pool->lock);
    result = result ? result : await_needed_backlogs(pool);
    if (result == 0 && !pool->suspended && backlogs_are_long(pool))
        for_each_member (member, pool_health_locked(pool).away)
            member_give_up(pool, (unsigned)member, FAULT_NONE);
    mutex_unlock(&pool->lock);
    return result;
}

int batch_run(struct batch *batch)
{
    if (batch->ios.count == 0 && !batch->out_of_memory)
        return 0;
    struct pool *pool = batch->pool;
    struct merged merged = {0};
    struct mishaps mishaps = {0};
    int result = begin(batch, &merged);
    result = result || batch->ios.count == 0 ? result : merge(batch, &merged);
    if (merged.count > 0) {
        merged.start_ns = monotonic_ns();
        drives_transfer(merged.transfers, merged.count, pool->timeout_ms);
        mishaps = find_mishaps(batch, &merged);
    }
    mutex_lock(&pool->lock);
    member_set unflushed = report(batch, &merged, &mishaps);
    end_paces(pool, &merged);
    end(pool, &merged);
    result = result || !merged.writes ? result : pool_await_locked(pool);
    bool is_flush_due = merged.writes && backlogs_are_long(pool);
    mutex_unlock(&pool->lock);
    free(merged.transfers);
    batch->ios.count = 0;
    batch->out_of_memory = false;
    if (result == 0 && batch->durable)
        return unflushed ? members_flush(pool, unflushed) : 0;
    return result == 0 && is_flush_due ? shorten_backlogs(pool) : result;
}
