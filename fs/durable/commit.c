#include "fs/durable/commit.h"

#include "fs/data/layout.h"
#include "fs/data/write_out.h"

/* Logging a stripe writes it three more times, but needs one flush where writing it out first needs two, and seeks. */
enum { BULK_BLOCKS = 256, LOG_UP_TO_HDD_BLOCKS = 1024, LOG_UP_TO_SSD_BLOCKS = 127, CHECKPOINT_AT_PERCENT = 50 };

static bool in_gap(const struct fs *fs)
{
    return fs->summary.generation < fs->commits.gap_until;
}

static void add_chunk(struct log_commit *commit, const struct dirty *dirty, unsigned chunk)
{
    struct page *const *pages = dirty->pages + chunk * CHUNK_BLOCKS;
    for (unsigned first = 0, end; dirty->unlogged[chunk] >> first; first = MAX(end, first + 1)) {
        bool holes = pages[first] == zero_page;
        for (end = first; dirty->unlogged[chunk] >> end & 1 && (pages[end] == zero_page) == holes;)
            end++;
        if (end > first)
            log_add_blocks(commit,
                           &(struct log_blocks){dirty->where.ino, dirty->where.first_chunk, dirty->where.width,
                                                chunk * CHUNK_BLOCKS + first, end - first, holes},
                           pages + first);
    }
}

static void add_file(struct fs *fs, struct log_commit *commit, struct file *file)
{
    list_for_each (link, &file->unlogged_stripes) {
        struct dirty *dirty = CONTAINER_OF(link, struct dirty, in_file);
        for (unsigned chunk = 0; chunk < dirty->where.width; chunk++)
            add_chunk(commit, dirty, chunk);
        score_dirty(fs, dirty);
        dirty_mark_logged(file, dirty);
    }
    file->must_log = false;
    list_remove(&file->in_unlogged);
}

/* Items come first: a stripe's record wipes out its dirty blocks, and any that are dirty now came after it. */
static void gather(struct fs *fs, struct log_commit *commit)
{
    list_for_each (link, &fs->store.unlogged) {
        log_add_item(commit, row_item(CONTAINER_OF(link, struct row, unlogged)));
        list_remove(link);
    }
    list_for_each (link, &fs->unlogged) {
        struct file *file = CONTAINER_OF(link, struct file, in_unlogged);
        if (file->must_log || file->unlogged_blocks <= BULK_BLOCKS)
            add_file(fs, commit, file);
    }
}

struct making {
    struct log_commit commit;
    uint64_t number, generation;
    bool flush_first;
    int result;
};

static struct making begin(struct fs *fs)
{
    struct commits *commits = &fs->commits;
    struct making making = {
        .number = ++commits->started, .generation = fs->generation, .flush_first = commits->stripes_unflushed};
    commits->being_made = true;
    commits->stripes_unflushed = false;
    gather(fs, &making.commit);
    making.result = log_reserve(&commits->log, fs->pool, &making.commit);
    return making;
}

static void finish(struct fs *fs, struct making *making)
{
    struct commits *commits = &fs->commits;
    uint64_t last_sum = commits->log.head.previous_sum;
    int result = making->result;
    if (result == 0 && making->commit.records.count > 0) {
        mutex_unlock(&fs->lock);
        result = making->flush_first ? pool_flush(fs->pool) : 0;
        result = result ? result : log_write(fs->pool, &making->commit, &last_sum);
        mutex_lock(&fs->lock);
    }
    log_commit_free(&making->commit);
    commits->log.head.previous_sum = last_sum;
    /* What this commit took is marked as logged. If it is not, only a checkpoint can make it durable. */
    if (result == 0)
        commits->done = making->number;
    else
        commits->gap_until = making->generation;
    commits->being_made = false;
    condition_wake_all(&commits->finished);
}

static bool note_left_out(struct fs *fs)
{
    list_for_each (link, &fs->unlogged)
        if (ARRAY_APPEND(&fs->commits.left_out, CONTAINER_OF(link, struct file, in_unlogged)->ino) != 0)
            return false;
    return true;
}

struct log_position commit_and_freeze(struct fs *fs, void (*freeze)(struct fs *fs))
{
    struct commits *commits = &fs->commits;
    commits->freeze_is_waiting = true;
    while (commits->being_made)
        condition_wait(&commits->finished, &fs->lock, FOREVER);
    commits->freeze_is_waiting = false;

    /* Where nobody has called fsync lately, nobody is likely to be kept waiting by a gap in the log. */
    bool logs = commits->made_this_generation && !in_gap(fs) && !fs_failure(fs);
    struct making making = logs ? begin(fs) : (struct making){0};
    bool all_logged = list_is_empty(&fs->store.unlogged) && list_is_empty(&fs->unlogged);
    if (logs ? !note_left_out(fs) : !all_logged)
        commits->gap_until = fs->generation;
    commits->made_this_generation = false;
    freeze(fs);
    if (logs)
        finish(fs, &making);
    condition_wake_all(&commits->finished);
    return commits->log.head;
}

static bool is_better_written_out(struct fs *fs, uint64_t ino)
{
    const struct file *file = file_find(fs, ino);
    if (!file || file->unlogged_blocks <= LOG_UP_TO_SSD_BLOCKS)
        return false;
    return file->unlogged_blocks > LOG_UP_TO_HDD_BLOCKS || media_of(fs, NULL) == MEDIA_SSD;
}

static int make_durable(struct fs *fs, uint64_t ino)
{
    struct commits *commits = &fs->commits;
    if (is_better_written_out(fs, ino))
        write_out_all(fs);
    file_must_log(fs, ino);
    uint64_t number = commits->started + 1, generation = fs->generation;
    commits->made_this_generation = true;
    while (commits->done < number && fs->summary.generation < generation) {
        int result = fs_obstacle(fs);
        if (result != 0)
            return result;
        if (in_gap(fs) && commits->gap_until == fs->generation)
            request_checkpoint(fs);
        if (in_gap(fs) || commits->being_made || commits->freeze_is_waiting) {
            wait_on(fs, &commits->finished);
            continue;
        }
        struct making making = begin(fs);
        finish(fs, &making);
        if (!fs->upkeep.in_checkpoint && log_percent_used(&commits->log, fs->pool) >= CHECKPOINT_AT_PERCENT)
            request_checkpoint(fs);
    }
    return 0;
}

int fs_fsync(struct fs *fs, uint64_t ino)
{
    mutex_lock(&fs->lock);
    fs->upkeep.last_user_io_ns = monotonic_ns();
    return op_end(fs, fs->writable ? make_durable(fs, ino) : 0);
}
