/* Making a new, empty filesystem. */
#include "fs/admin.h"

#include "fs/meta/inode.h"
#include "raid/pool/membership.h"

/* What 'policy calibrate' finds on modelled HDDs. New copies need no seek, so they cost less than published. */
static const struct costs hdd_costs = {{{100, 73, 77, 42}, {31, 39, 50, 65}}, {111, 93}, {110, 92}};

static int write_root_directory(struct pool *pool, const struct fs_format *format, struct run **run)
{
    struct inode root = {.ino = ROOT_INO,
                         .mode = S_IFDIR | 0755,
                         .links = 2,
                         .uid = format->uid,
                         .gid = format->gid,
                         .parent = ROOT_INO,
                         .next_cookie = FIRST_COOKIE,
                         .policy = {.level = format->level, .tolerate = FULL_SPARES}};
    root.width = root.old_width = default_width(pool);
    root.atime = root.mtime = root.ctime = time_now();
    uint8_t bytes[INODE_BYTES];
    struct key key = key_of(KEY_INODE, ROOT_INO);
    struct run_writer *writer = run_writer_start(pool);
    if (!writer)
        return -ENOMEM;
    (void)run_writer_add(writer, (struct item){span_of(&key), inode_encode(&root, bytes)}); /* finish reports it */
    return run_writer_finish(writer, run);
}

static int write_first_root(struct pool *pool, const struct run *run)
{
    struct summary summary = {.generation = 1,
                              .contents_id = random_id(),
                              .previous_id = random_id(),
                              .next_ino = ROOT_INO + 1,
                              .totals.inodes = 1,
                              .log.nonce = random_id(),
                              .run_count = 1,
                              .runs = {run->pointer}};
    summary.runs[0].generation = summary.generation;
    summary.costs[MEDIA_HDD] = hdd_costs;
    summary.costs[MEDIA_SSD] = published_costs[MEDIA_SSD];
    uint8_t payload[MAX_PAYLOAD_BYTES];
    size_t length = summary_encode(&summary, pool->root.members, payload);
    int result = pool_flush(pool);
    result = result ? result : pool_commit(pool, payload, length, summary.generation);
    return result ? result : pool_rewrite_root(pool);
}

int fs_format(struct probes *drives, const struct fs_format *format, struct error *error)
{
    struct pool *pool;
    struct run *run = NULL;
    int result = pool_create(drives, fs_default_options().timeout_ms, &pool, error);
    if (result != 0)
        return result;
    result = write_root_directory(pool, format, &run);
    result = result ? result : write_first_root(pool, run);
    if (result != 0)
        (void)FAIL(error, 0, "cannot write to the drives: %s", error_text(result));
    struct health health = pool_health(pool);
    for_each_member (member, health.members & ~health.whole)
        result =
            FAIL(error, EIO, "%s %s", pool->root.records[member].name, fault_text(pool->root.records[member].fault));
    run_free(NULL, run);
    pool_close(pool);
    return result;
}
