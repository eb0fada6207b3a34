/* That each durable item can be decoded, so that no later pass has to ask; and the queue and totals that they imply. */
#include "fs/check/checker.h"

static int check_item(struct checker *checker, const struct key *key, struct span value, void *state)
{
    enum key_kind kind = key->bytes[0];
    (void)state;
    if (is_well_formed(key, value)) {
        if (key_kinds[kind].count_in)
            ++*key_kinds[kind].count_in(&checker->totals);
        return 0;
    }
    uint64_t ino = key_kinds[kind].of_inode ? key_id(span_of(key), 0) : 0;
    report_fault(checker, CHECK_RECORDS, ino, "a malformed %s record; repair deletes it%s", key_kinds[kind].name,
                 kind == KEY_STRIPE ? ", and that part of the file then reads as zeros" : "");
    disown_item(checker, key);
    if (kind == KEY_STRIPE)
        mark_damaged(checker, ino);
    return 0;
}

int check_records(struct checker *checker)
{
    int result = 0;
    for (enum key_kind kind = KEY_SPACE; result == 0 && kind < KEY_KINDS; kind++)
        result = visit_items(checker, kind, check_item, NULL);
    return result;
}

static int check_is_queued(struct checker *checker, const struct key *key, struct span value, void *missing)
{
    struct record record;
    struct key queued;
    int result = record_decode(value, &record);
    if (result != 0 || !record_queue_key(&record, key_id(span_of(key), 0), key_id(span_of(key), 1), &queued))
        return result;
    if ((result = store_get(&checker->fs->store, &queued, &value)) != -ENOENT)
        return result;
    ++*(uint64_t *)missing;
    store_put(&checker->fs->store, &queued, (struct span){0});
    return 0;
}

static int check_has_stripe(struct checker *checker, const struct key *queued, struct span value, void *stale)
{
    uint64_t ino = key_id(span_of(queued), 1), first_chunk = key_id(span_of(queued), 2);
    struct key key = key_of_pair(KEY_STRIPE, ino, first_chunk);
    struct record record;
    int result = store_get(&checker->fs->store, &key, &value);
    result = result ? result : record_decode(value, &record);
    if (result != 0 && result != -ENOENT)
        return result;
    if (result != 0 || !record_queue_key(&record, ino, first_chunk, &key) ||
        compare_spans(span_of(&key), span_of(queued)) != 0) {
        ++*(uint64_t *)stale;
        store_delete(&checker->fs->store, queued);
    }
    return 0;
}

int check_queue(struct checker *checker)
{
    uint64_t missing = 0, stale = 0;
    int result = visit_items(checker, KEY_QUEUE, check_has_stripe, &stale);
    result = result ? result : visit_items(checker, KEY_STRIPE, check_is_queued, &missing);
    if (missing || stale)
        report_fault(checker, CHECK_QUEUE, 0, "the queue of conversions lacks %llu stripes, and has %llu too many",
                     ULL(missing), ULL(stale));
    return result;
}

int check_totals(struct checker *checker)
{
    struct totals *stored = &checker->fs->txg.summary.totals, *counted = &checker->totals;
    if (memcmp(stored, counted, sizeof *stored) != 0)
        report_fault(checker, CHECK_TOTALS, 0,
                     "the totals differ from the records: %llu inodes and %llu raw blocks, against %llu and %llu",
                     ULL(stored->inodes), ULL(stored->raw_blocks), ULL(counted->inodes), ULL(counted->raw_blocks));
    *stored = *counted;
    return 0;
}
