/* The order of the passes, and storing what they have mended. */
#include "fs/check/checker.h"

#include "fs/mount/open.h"
#include "fs/stripes/frozen.h"
#include "fs/txg/checkpoint.h"

static int run_passes(struct checker *checker, struct error *error)
{
    int (*const passes[])(struct checker *) = {
        check_members, check_labels, check_copies, check_index,  check_records, check_placement,   check_space_map,
        check_queue,   check_totals, check_log,    check_owners, check_files,   check_attachments, check_namespace};
    int result = 0;
    for (size_t i = 0; result == 0 && i < COUNT_OF(passes); i++) {
        result = passes[i](checker);
        result = checker->fs->store.failure ? checker->fs->store.failure : result;
    }
    return result ? FAIL(error, -result, "cannot finish the check: %s", error_text(result)) : 0;
}

static int store_repairs(struct checker *checker, struct error *error)
{
    struct fs *fs = checker->fs;
    if (!fs->pool->writable)
        return FAIL(error, EROFS, "cannot repair without a majority of the drives; bring one back");
    int result = protect_left_behind(checker);
    if (result != 0)
        return FAIL(error, -result, "cannot repair: %s", error_text(result));
    if ((result = fs_start_writing(fs, false, error)) != 0)
        return result;
    result = fs_failure(fs);
    result = result ? result : mend_metadata_copies(checker);
    fs->store.index_directory = checker->options->index_directory;
    if (result == 0 && fs->store.index_directory >= 0)
        result = fs->store.failure = rebuild_now(&fs->store);
    return result ? FAIL(error, -result, "cannot finish the repair: %s", error_text(result)) : 0;
}

static int load(struct checker *checker, int pool_directory, bool writable, struct error *error)
{
    struct fs_options options = fs_default_options();
    options.timeout_ms = checker->options->timeout_ms;
    struct pool_options how = {.writable = writable, .lock = true, .timeout_ms = options.timeout_ms};
    struct pool *pool;
    int result = pool_open(pool_directory, &how, &pool, error);
    if (result != 0)
        return result;
    result = fs_load(pool, &options, &checker->fs, error);
    if (result == -EIO)
        report_fault(checker, CHECK_COPIES, 0, "%s", error->text);
    else if (result == -EUCLEAN)
        report_fault(checker, CHECK_RECORDS, 0, "the root or a run is malformed, which cannot be repaired");
    return checker->faults ? 0 : result;
}

static int check_loaded(struct checker *checker, bool repair, struct error *error)
{
    mutex_lock(&checker->fs->lock);
    int result = run_passes(checker, error);
    if (result == 0 && repair && (checker->faults || checker->torn_labels))
        result = store_repairs(checker, error);
    mutex_unlock(&checker->fs->lock);
    int closed = fs_close(checker->fs);
    return result || !closed ? result : FAIL(error, -closed, "cannot finish the repair: %s", error_text(closed));
}

static int check_once(int pool_directory, const struct check_options *options, finding_visitor *report,
                      enum finding_kind fault_kind, struct error *error)
{
    struct checker *checker = mem_alloc(sizeof *checker);
    if (!checker)
        return FAIL(error, ENOMEM, "out of memory");
    checker->options = options;
    checker->report = report;
    checker->fault_kind = fault_kind;
    bool repair = options->repair && fault_kind == FINDING_FAULT;
    int result = load(checker, pool_directory, repair, error);
    bool can_repair = checker->fs && !too_many_are_out(pool_health(checker->fs->pool));
    if (checker->fs)
        result = check_loaded(checker, repair, error);
    if (result == 0 && checker->faults)
        result = can_repair ? CHECK_FAULTY : CHECK_BEYOND_REPAIR;
    for (unsigned member = 0; member < MAX_MEMBERS; member++)
        space_destroy(&checker->spaces[member]);
    ARRAY_FREE(&checker->left_behind);
    free(checker);
    return result;
}

int fs_check(int pool_directory, const struct check_options *options, finding_visitor *report, struct error *error)
{
    int result = check_once(pool_directory, options, report, FINDING_FAULT, error);
    if ((result != CHECK_FAULTY && result != CHECK_BEYOND_REPAIR) || !options->repair)
        return result;
    /* Only a fresh look at the drives can say that the repair worked. */
    result = check_once(pool_directory, options, report, FINDING_LEFT, error);
    return result == CHECK_CLEAN ? CHECK_REPAIRED : result;
}
