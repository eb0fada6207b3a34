/* Opening a pool: which drives are its members, which root stands, and who has missed what. */
#include "raid/pool/membership.h"

#include "raid/pool/health.h"
#include "raid/pool/seat.h"

#include <assert.h>

/* Long enough for a controller to be reset, and shorter than the 90 seconds that systemd gives an unmount. */
enum { PATIENCE_IN_TIMEOUTS = 2, PATIENCE_AT_LEAST_MS = 15000, DEFAULT_BACKLOG_BYTES = 64 << 20 };

static int probe_entry(int directory, const char *name, const struct pool_options *options, struct probes *probes,
                       struct error *error)
{
    int result = probes_add(probes, directory, name, &(struct probe_options){options->writable, options->lock}, error);
    if (result != -EROFS)
        return result;
    result = probes_add(probes, directory, name, &(struct probe_options){.lock = options->lock}, error);
    if (result == 0)
        probes->items[probes->count - 1].is_protected = true;
    return result;
}

static int probe_directory(int directory, const struct pool_options *options, struct probes *probes,
                           struct error *error)
{
    struct drive_entries entries = {0};
    int result = drive_list(directory, &entries, error);
    for (size_t i = 0; result == 0 && i < entries.count; i++) {
        int outcome = probe_entry(directory, entries.items[i].name, options, probes, error);
        /* A drive that this process may not open is not missing, and must not be recorded as failed. */
        bool ours = outcome == -EACCES || outcome == -EPERM || outcome == -EMFILE || outcome == -ENFILE;
        if (outcome == -ENOMEM || (ours && !entries.items[i].stray))
            result = outcome;
    }
    ARRAY_FREE(&entries);
    if (result == 0 && probes_read(probes, options->timeout_ms) != 0)
        result = FAIL(error, ENOMEM, "out of memory");
    return result;
}

static int keep_labelled(struct probes *probes, bool *any_unreadable, struct error *error)
{
    size_t kept = 0;
    int result = 0;
    for (size_t i = 0; i < probes->count; i++) {
        struct probe *probe = &probes->items[i];
        *any_unreadable |= probe->unreadable;
        if (probe->label_result != 0)
            result = FAIL(error, ENOTSUP, "%s: %s", probe->drive->name, probe->reason.text);
        if (probe->label)
            probes->items[kept++] = *probe;
        else
            drive_close(probe->drive);
    }
    probes->count = kept;
    if (result == 0 && kept == 0 && *any_unreadable)
        return FAIL(error, EIO, "the drives do not answer; check their cables and power, and try again");
    if (result == 0 && kept == 0)
        return FAIL(error, ENOMEDIUM, "no drive in the directory has an adaptfs label; 'adaptfs mkfs' makes a pool");
    return result;
}

static bool same_pool(const struct probe *a, const struct probe *b)
{
    assert(a->label && b->label);
    return !memcmp(a->label->root.pool_uuid, b->label->root.pool_uuid, UUID_BYTES);
}

static int check_one_pool(const struct probes *probes, struct error *error)
{
    const struct probe *commonest = probes->items;
    for (size_t i = 0, most = 0; i < probes->count; i++) {
        size_t fellows = 0;
        for (size_t j = 0; j < probes->count; j++)
            fellows += same_pool(&probes->items[i], &probes->items[j]);
        commonest = fellows > most ? &probes->items[i] : commonest;
        most = MAX(most, fellows);
    }
    for (const struct probe *probe = probes->items; probe < probes->items + probes->count; probe++) {
        if (!same_pool(probe, commonest))
            return FAIL(error, EINVAL, "%s belongs to another pool than %s; take it out of the pool directory",
                        probe->drive->name, commonest->drive->name);
        for (const struct probe *other = probes->items; other < probe; other++)
            if (!memcmp(probe->label->drive_uuid, other->label->drive_uuid, UUID_BYTES))
                return FAIL(error, EINVAL, "%s and %s are copies of the same drive; take one out of the pool directory",
                            other->drive->name, probe->drive->name);
    }
    return 0;
}

/* A member that has been formatted for another use may well be in use. It is left out. */
static int check_locked(struct probes *probes, unsigned timeout_ms, struct error *error)
{
    for (size_t i = 0; i < probes->count; i++)
        if (probes->items[i].lock_result != 0 && probe_is_claimed(&probes->items[i], timeout_ms) <= 0)
            return FAIL(error, -probes->items[i].lock_result, "%s", probes->items[i].reason.text);
    return 0;
}

static void name_history(const struct probes *probes, uint64_t history, char *text, size_t capacity)
{
    struct root_version newest = {0};
    size_t length = 0;
    for (size_t i = 0; i < probes->count && length < capacity; i++) {
        const struct root *root = &probes->items[i].label->root;
        if (root->history != history)
            continue;
        newest = compare_versions(root->version, newest) > 0 ? root->version : newest;
        length += (size_t)snprintf(text + length, capacity - length, "%s ", probes->items[i].drive->name);
    }
    if (length < capacity)
        snprintf(text + length, capacity - length, "(history %016llx, epoch %llu, root %llu)",
                 (unsigned long long)history, (unsigned long long)newest.epoch, (unsigned long long)newest.sequence);
}

static int check_one_history(const struct probes *probes, const struct root *newest, struct error *error)
{
    for (size_t i = 0; i < probes->count; i++) {
        const struct label *label = probes->items[i].label;
        if (root_descends_from(newest, &label->root) || member_with_uuid(newest, label->drive_uuid) < 0)
            continue;
        char ours[400], theirs[400];
        name_history(probes, newest->history, ours, sizeof ours);
        name_history(probes, label->root.history, theirs, sizeof theirs);
        return FAIL(
            error, EINVAL,
            "two parts of this pool were written to separately, and their histories cannot be joined: %s and %s. "
            "Take one part out of the pool directory, then mount the other and replace the missing drives",
            ours, theirs);
    }
    return 0;
}

/* Returns why the drive cannot be used, FAULT_NONE, or -ENOMEM. */
static int seat_member(struct pool *pool, unsigned member, struct probe *probe, bool for_writing)
{
    snprintf(pool->root.records[member].name, sizeof pool->root.records[member].name, "%s", probe->drive->name);
    int claimed = probe->lock_result ? 1 : probe_is_claimed(probe, pool->timeout_ms);
    if (claimed == -ENOMEM)
        return claimed;
    pool->members[member].absence.since_ns = claimed < 0 ? monotonic_ns() : 0;
    if (claimed != 0 || probe->is_protected)
        return claimed > 0 ? FAULT_FOREIGN : claimed < 0 ? FAULT_MISSING : FAULT_PROTECTED;
    int result = member_attach(pool, member, probe, for_writing);
    return result == -ENOSPC ? FAULT_SHRUNK : result;
}

static int seat_members(struct pool *pool, struct probes *probes, bool for_writing)
{
    int faults[MAX_MEMBERS] = {0};
    struct root *root = &pool->root;
    for_each_member (member, root->members) {
        const struct member_record *record = &root->records[member];
        if (space_resize(&pool->members[member].space, data_slots(record->size_bytes, record->log_blocks)) != 0)
            return -ENOMEM;
    }
    for (size_t i = 0; i < probes->count; i++) {
        int member = member_with_uuid(root, probes->items[i].label->drive_uuid);
        if (member < 0)
            log_event(LOG_NOTICE, "%s is no longer a member of this pool, and is left alone",
                      probes->items[i].drive->name);
        else if ((faults[member] = seat_member(pool, (unsigned)member, &probes->items[i], for_writing)) < 0)
            return -ENOMEM;
    }
    mutex_lock(&pool->lock);
    for_each_member (member, root->members) {
        enum fault absent = root->records[member].state == MEMBER_FAILED ? FAULT_NONE : FAULT_MISSING;
        if (!pool->members[member].drive)
            member_give_up(pool, (unsigned)member, faults[member] ? (enum fault)faults[member] : absent);
    }
    mutex_unlock(&pool->lock);
    return 0;
}

static int refuse_too_few(const struct pool *pool, struct error *error)
{
    char names[600] = "";
    size_t length = 0;
    struct health health = pool_health_locked(pool);
    for_each_member (member, health.members & ~health.whole)
        if (length < sizeof names)
            length += (size_t)snprintf(names + length, sizeof names - length, "%s%s %s", length ? ", " : "",
                                       pool->root.records[member].name, fault_text(pool->root.records[member].fault));
    return FAIL(error, ENXIO,
                "too few drives: %u of %u are missing or out of date, and the pool can do without %d (%s). Bring them "
                "back, or mount with -o rescue to read what is left",
                count_bits(health.members & ~health.whole), count_bits(health.members), FULL_SPARES, names);
}

static int decide_on_writing(struct pool *pool, const struct pool_options *options, member_set were_working,
                             struct error *error)
{
    struct health health = pool_health_locked(pool);
    if (options->writable && too_many_are_out(health))
        return refuse_too_few(pool, error);
    bool majority = 2 * count_bits(health.working) > count_bits(health.members);
    pool->writable = options->writable && (majority || options->force);
    /* Drives that the root already has as failed do not know that, so they would start a history of their own. */
    if (pool->writable && !majority && were_working & ~health.working) {
        pool->root.parent_history = pool->root.history;
        pool->root.forked_at = pool->root.version;
        pool->root.history = random_id();
    }
    return 0;
}

static int assemble(struct pool *pool, struct probes *probes, const struct pool_options *options, struct error *error)
{
    bool any_unreadable = false;
    int result = keep_labelled(probes, &any_unreadable, error);
    result = result ? result : check_listed_once(probes, error);
    result = result ? result : check_one_pool(probes, error);
    result = result ? result : check_locked(probes, options->timeout_ms, error);
    if (result != 0)
        return result;
    const struct root *newest = &probes->items[0].label->root;
    for (size_t i = 1; i < probes->count; i++)
        if (compare_versions(probes->items[i].label->root.version, newest->version) > 0)
            newest = &probes->items[i].label->root;
    result = check_one_history(probes, newest, error);
    if (result != 0)
        return result;
    pool->root = *newest;
    member_set were_working = pool_health_locked(pool).working;
    if (seat_members(pool, probes, options->writable) != 0)
        return FAIL(error, ENOMEM, "out of memory");
    /* A drive that is here, and gives errors, may answer again in a moment. */
    for_each_member (member, pool->root.members & ~pool_health_locked(pool).working)
        if (any_unreadable)
            pool->members[member].absence.since_ns = monotonic_ns();
    return decide_on_writing(pool, options, were_working, error);
}

int pool_open(int directory, const struct pool_options *options, struct pool **opened, struct error *error)
{
    struct pool *pool = mem_alloc(sizeof *pool);
    if (!pool)
        return FAIL(error, ENOMEM, "out of memory");
    pool->directory = directory;
    pool->locks_drives = options->lock;
    pool->timeout_ms = options->timeout_ms;
    uint64_t patience_ms = PATIENCE_AT_LEAST_MS + (uint64_t)PATIENCE_IN_TIMEOUTS * options->timeout_ms;
    pool->patience_ns = (options->patience_ms ? options->patience_ms : patience_ms) * NS_PER_MS;
    pool->backlog_limit_blocks =
        (options->backlog_bytes ? options->backlog_bytes : DEFAULT_BACKLOG_BYTES) / BLOCK_BYTES;
    struct probes probes = {0};
    int result = probe_directory(directory, options, &probes, error);
    result = result ? result : assemble(pool, &probes, options, error);
    probes_free(&probes);
    if (result != 0)
        pool_close(pool);
    else
        *opened = pool;
    return result;
}
