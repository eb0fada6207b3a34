#include "fs/store/rebuild.h"

#include "fs/store/store.h"

#include <fcntl.h>
#include <unistd.h>

#define FIRST_RETRY_NS (5 * NS_PER_S)

enum { MOST_DOUBLINGS = 9 };

struct build {
    struct store *store;
    const struct run_list *runs;
    const struct index_stamp *stamp;
    struct run_reader *reader;
    int failure; /* one that another directory would not mend */
    struct index *index;
    bool is_temporary;
};

static void rest(struct store *store)
{
    struct rebuild *rebuild = &store->rebuild;
    mutex_lock(store->lock);
    if (!rebuild->is_cancelled)
        condition_wait(&rebuild->changed, store->lock, monotonic_ns() + rebuild->rest_ms * NS_PER_MS);
    mutex_unlock(store->lock);
}

static int next_item(void *state, struct item *item)
{
    struct build *build = state;
    if (build->store->rebuild.rest_ms)
        rest(build->store);
    int result = build->store->rebuild.is_cancelled ? -ECANCELED : run_reader_next(build->reader, item);
    build->failure = result == -ENOENT ? 0 : result;
    return result;
}

static int build_in(struct build *build, int directory)
{
    build->reader = run_reader_start(build->store->pool, build->runs->items, build->runs->count);
    int result = build->reader ? index_build(directory, next_item, build, build->stamp, &build->index) : -ENOMEM;
    run_reader_free(build->reader);
    build->failure = result == -ENOMEM ? result : build->failure;
    return result;
}

/* The file is unlinked once it is built, and lives on in LMDB's descriptors. */
static int build_under(struct build *build, const char *parent)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/adaptfs-index-XXXXXX", parent);
    if (!mkdtemp(path))
        return -errno;
    int directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int result = directory < 0 ? -errno : build_in(build, directory);
    if (directory >= 0) {
        (void)unlinkat(directory, INDEX_FILE_NAME, 0);
        (void)close(directory);
    }
    if (rmdir(path) != 0)
        log_event(LOG_WARNING, "cannot remove %s: %s", path, strerror(errno));
    return result;
}

static int build_anywhere(struct build *build)
{
    const char *const parents[] = {getenv("TMPDIR"), "/var/tmp", "/tmp", "/dev/shm"};
    int directory = build->store->index_directory;
    int result = directory < 0 ? -ENOENT : build_in(build, directory);
    bool is_elsewhere = result != 0;
    if (result != 0 && !build->failure && directory >= 0)
        log_event(LOG_WARNING, "cannot write the index (%s); using a temporary one", error_text(result));
    for (size_t i = 0; result != 0 && !build->failure && i < COUNT_OF(parents); i++)
        if (parents[i])
            result = build_under(build, parents[i]);
    build->is_temporary = is_elsewhere && result == 0;
    return result;
}

int rebuild_now(struct store *store)
{
    struct build build = {.store = store, .runs = &store->durable, .stamp = &store->stamp};
    assert(!store->rebuild.is_running);
    mutex_lock(&store->writer_lock);
    index_close(store->index);
    int result = build_anywhere(&build);
    store->index = build.index;
    store->index_is_temporary = build.is_temporary;
    mutex_unlock(&store->writer_lock);
    return result;
}

static void note_failure(struct rebuild *rebuild, int result)
{
    uint64_t wait_ns = FIRST_RETRY_NS << MIN(rebuild->failures, MOST_DOUBLINGS);
    rebuild->failures++;
    rebuild->result = result;
    rebuild->not_before_ns = monotonic_ns() + wait_ns;
    if (!rebuild->is_cancelled)
        log_event(LOG_ERR, "cannot rebuild the index (%s); lookups read the drives until a later try succeeds",
                  error_text(result));
}

static void hand_over(struct store *store, const struct build *build)
{
    store->index = build->index;
    store->index_is_temporary = build->is_temporary;
    store->rebuild.failures = 0;
    run_finder_free(store->finder);
    store->finder = NULL;
}

static bool is_cancelled(void *argument)
{
    const struct rebuild *rebuild = argument;
    return rebuild->is_cancelled;
}

static void rebuild_main(void *argument)
{
    struct store *store = argument;
    struct rebuild *rebuild = &store->rebuild;
    struct build build = {.store = store, .runs = &rebuild->runs, .stamp = &rebuild->stamp};
    *thread_patience() = (struct patience){PATIENCE_ENDLESS, is_cancelled, rebuild};
    index_close(rebuild->discarded);
    int result = build_anywhere(&build);

    mutex_lock(store->lock);
    if (result == 0)
        hand_over(store, &build);
    else
        note_failure(rebuild, result);
    rebuild->is_running = false;
    condition_wake_all(&rebuild->changed);
    mutex_unlock(store->lock);
}

/* A checkpoint that is under way may be merging the runs, or updating the old index. */
static bool is_due(const struct store *store)
{
    const struct rebuild *rebuild = &store->rebuild;
    return store_lacks_index(store) && rebuild->is_allowed && !rebuild->is_running && !store->is_in_checkpoint &&
           !store->failure && !rebuild->is_cancelled && store->durable.count <= MOST_SPARED_RUNS &&
           monotonic_ns() >= rebuild->not_before_ns;
}

void rebuild_if_due(struct store *store)
{
    struct rebuild *rebuild = &store->rebuild;
    if (!is_due(store))
        return;
    if (rebuild->thread)
        thread_join(rebuild->thread); /* it has given the lock back for the last time */
    rebuild->runs = store->durable;
    rebuild->stamp = store->stamp;
    rebuild->discarded = store->index;
    rebuild->result = 0;
    if (!(rebuild->thread = thread_start("index", rebuild_main, store))) {
        note_failure(rebuild, -ENOMEM);
        return;
    }
    rebuild->is_running = true;
    store->index = NULL;
    store->index_is_damaged = false;
}

int rebuild_await(struct store *store, uint64_t deadline_ns)
{
    while (store->rebuild.is_running && monotonic_ns() < deadline_ns)
        condition_wait(&store->rebuild.changed, store->lock, deadline_ns);
    return store->rebuild.result;
}

void rebuild_stop(struct store *store)
{
    struct rebuild *rebuild = &store->rebuild;
    mutex_lock(store->lock);
    struct thread *thread = rebuild->thread;
    rebuild->thread = NULL;
    rebuild->is_cancelled = true;
    condition_wake_all(&rebuild->changed);
    mutex_unlock(store->lock);
    if (thread)
        thread_join(thread);
}
