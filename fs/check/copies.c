/* The drives, their labels, and the three copies of each blob of metadata. */
#include "fs/check/checker.h"

#include "raid/pool/membership.h"

int check_members(struct checker *checker)
{
    struct pool *pool = checker->fs->pool;
    struct health health = pool_health(pool);
    for_each_member (member, health.members & ~health.whole)
        report_note(checker, CHECK_DRIVES, "drive %s %s; 'adaptfs status' says what to do",
                    pool->root.records[member].name, fault_text(pool->root.records[member].fault));
    if (too_many_are_out(health))
        report_fault(checker, CHECK_DRIVES, 0, "%u drives are missing or out of date, and the pool can do without %d",
                     count_bits(health.members & ~health.whole), FULL_SPARES);
    return 0;
}

static bool has_grown(const struct probe *probe)
{
    int self = probe->label ? member_with_uuid(&probe->label->root, probe->label->drive_uuid) : -1;
    return self >= 0 &&
           drive_chunks(probe->drive->size_bytes) > drive_chunks(probe->label->root.records[self].size_bytes);
}

/* A power cut can tear a label, but cannot erase one. */
static void judge_labels(void *state, unsigned member, const struct probe *probe)
{
    struct checker *checker = state;
    (void)member;
    const char *name = probe->drive->name;
    enum { FRONT_SLOTS = 1 << 0 | 1 << 1 };
    if (has_grown(probe) && !(probe->blank_slots & FRONT_SLOTS)) {
        checker->torn_labels = true;
        report_note(checker, CHECK_LABELS, "%s has grown; a mount writes the labels at its new end", name);
    } else if (probe->blank_slots) {
        report_fault(checker, CHECK_LABELS, 0, "%u of the %d labels on %s are erased or unreadable",
                     count_bits(probe->blank_slots), LABEL_SLOTS, name);
    } else if (probe->bad_slots) {
        checker->torn_labels = true;
        report_note(checker, CHECK_LABELS,
                    "%u of the %d labels on %s are torn, as by a power cut; a mount rewrites them",
                    count_bits(probe->bad_slots), LABEL_SLOTS, name);
    }
}

int check_labels(struct checker *checker)
{
    struct pool *pool = checker->fs->pool;
    return pool_probe_members(pool, pool_health(pool).whole, judge_labels, checker);
}

static int read_copies(struct fs *fs, bool repair, uint64_t *damaged_bytes)
{
    int result = 0;
    for (size_t i = 0; i <= fs->txg.runs.list.count; i++) {
        const struct run *run = i < fs->txg.runs.list.count ? fs->txg.runs.list.items[i] : fs->txg.images;
        for (size_t blob = 0; result == 0 && run && blob < run_blob_count(run); blob++)
            result = blob_check(fs->pool, run_blob(run, blob), repair, damaged_bytes);
    }
    return result;
}

int check_copies(struct checker *checker)
{
    uint64_t damaged_bytes = 0;
    int result = read_copies(checker->fs, false, &damaged_bytes);
    if (damaged_bytes)
        report_fault(checker, CHECK_COPIES, 0, "%llu KiB of the metadata's copies are damaged; each has a good one",
                     ULL(damaged_bytes / 1024));
    return result;
}

/* The labels have been rewritten by the new epoch. */
int mend_metadata_copies(struct checker *checker)
{
    uint64_t damaged_bytes = 0;
    int result = read_copies(checker->fs, true, &damaged_bytes);
    return result ? result : pool_flush(checker->fs->pool);
}
