/* The index against the drives. One that a mount would replace anyway is no fault: a crash can leave it behind. */
#include "fs/check/checker.h"

struct side {
    struct run_reader *reader; /* NULL for the index */
    struct item item;
    bool ended;
};

struct comparison {
    struct index *index;
    struct key next_in_index;
    struct side drives, indexed, newest_run;
    uint64_t differences;
};

static int note_end(struct side *side, int result)
{
    side->ended = result == -ENOENT;
    return side->ended ? 0 : result;
}

static int next_on_drives(struct side *side)
{
    int result;
    while ((result = run_reader_next(side->reader, &side->item)) == 0 && !side->item.value.bytes)
        continue;
    return note_end(side, result);
}

static int next_in_index(struct comparison *comparison)
{
    int result = index_seek(comparison->index, span_of(&comparison->next_in_index), &comparison->indexed.item);
    if (result == 0)
        key_after(&comparison->next_in_index, comparison->indexed.item.key);
    return note_end(&comparison->indexed, result);
}

/* It is none if catching up will overwrite it. */
static int count_difference(struct comparison *comparison, struct span key)
{
    struct side *newest = &comparison->newest_run;
    int result = 0;
    while (result == 0 && !newest->ended && (!newest->item.key.bytes || compare_spans(newest->item.key, key) < 0))
        result = note_end(newest, run_reader_next(newest->reader, &newest->item));
    if (result == 0)
        comparison->differences += newest->ended || compare_spans(newest->item.key, key) != 0;
    return result;
}

static int compare_all(struct comparison *comparison)
{
    struct side *drives = &comparison->drives, *indexed = &comparison->indexed;
    int result = next_on_drives(drives);
    result = result ? result : next_in_index(comparison);
    while (result == 0 && !(drives->ended && indexed->ended)) {
        int order = drives->ended ? 1 : indexed->ended ? -1 : compare_spans(drives->item.key, indexed->item.key);
        if (order != 0 || compare_spans(drives->item.value, indexed->item.value) != 0)
            result = count_difference(comparison, order < 0 ? drives->item.key : indexed->item.key);
        result = result || order > 0 ? result : next_on_drives(drives);
        result = result || order < 0 ? result : next_in_index(comparison);
    }
    return result;
}

static int compare_with_drives(struct checker *checker, struct index *index, bool is_behind)
{
    struct fs *fs = checker->fs;
    const struct run_list *runs = &fs->txg.runs.list;
    struct comparison comparison = {
        .index = index,
        .drives.reader = run_reader_start(fs->pool, runs->items, runs->count),
        .newest_run = {.reader = run_reader_start(fs->pool, runs->items + runs->count - is_behind, is_behind),
                       .ended = !is_behind}};
    int result = comparison.drives.reader && comparison.newest_run.reader ? compare_all(&comparison) : -ENOMEM;
    run_reader_free(comparison.drives.reader);
    run_reader_free(comparison.newest_run.reader);
    if (result == 0 && comparison.differences)
        report_fault(checker, CHECK_INDEX, 0, "the index differs from the drives in %llu records",
                     ULL(comparison.differences));
    return result;
}

static int check_opened(struct checker *checker, struct index *index, const struct index_stamp *stamp)
{
    const struct fs *fs = checker->fs;
    bool ours = !memcmp(stamp->pool_uuid, fs->pool->root.pool_uuid, UUID_BYTES);
    bool is_behind = stamp->contents_id == fs->txg.summary.previous_id && fs->txg.runs.list.count > 1;
    if (ours && (stamp->contents_id == fs->txg.summary.contents_id || is_behind))
        return compare_with_drives(checker, index, is_behind);
    if (ours && stamp->generation > fs->txg.summary.generation)
        report_fault(checker, CHECK_INDEX, 0,
                     "the index is newer than the drives: they were rolled back, and later changes are gone");
    else
        report_note(checker, CHECK_INDEX, "the index is out of date; the next mount rebuilds it");
    return 0;
}

int check_index(struct checker *checker)
{
    int directory = checker->options->index_directory;
    struct index *index = NULL;
    struct index_stamp stamp;
    int result = directory < 0 ? -ENOENT : index_open(directory, false, &index, &stamp);
    if (result == 0)
        result = check_opened(checker, index, &stamp);
    index_close(index);
    if (result == -EUCLEAN)
        report_fault(checker, CHECK_INDEX, 0, "the index is damaged; the drives hold all that it did");
    else if (result == -EACCES)
        report_note(checker, CHECK_INDEX, "the index was not checked, since this user may not read it");
    return result == -ENOENT || result == -EUCLEAN || result == -EACCES ? 0 : result;
}
