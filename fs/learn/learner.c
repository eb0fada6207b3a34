/* The learner's thread. It takes a bounded share of one core, however fast requests come. */
#include "fs/learn/learner.h"

#include "fs/jobs/keeper.h"
#include "fs/learn/hooks.h"

#define TICK_NS (250 * NS_PER_MS)
#define PLAN_EVERY_NS (2 * NS_PER_S)
#define SAVE_EVERY_NS (600 * NS_PER_S)

/* Past one batch a tick the ring stays full, and what is sampled comes in unbroken bursts of one batch. */
enum { WAITING_SAMPLES = 1 << 14, BATCH_SAMPLES = 512, HISTORY_SAMPLES = 1 << 15 };
enum { MOST_TABLE_ENTRIES = 1 << 14, LEAST_TABLE_ENTRIES = 1 << 10 };
enum { READS_WORTH_PLANNING = 32, READS_WORTH_MINING = 8, BUSY_REST_PER_WORK = 200, IDLE_REST_PER_WORK = 20 };
enum { RECENT_LATENCY_READS = 128, USUAL_LATENCY_READS = 4096 };

static const double worse_latency_ratio = 1.25, large_share_of_delay = 0.2, large_gain_per_cost = 5;

struct miner_options mount_miner_options(const struct fs *fs)
{
    uint64_t entries = fs->options.cache_bytes / (DEFAULT_CACHE_BYTES / MOST_TABLE_ENTRIES);
    struct miner_options options = default_miner_options;
    options.table_entries = (uint32_t)CLAMP(entries, LEAST_TABLE_ENTRIES, MOST_TABLE_ENTRIES);
    options.history_limit = HISTORY_SAMPLES;
    options.frequency_floor = 2;
    options.save_repeated_only = true;
    return options;
}

int synopsis_ready(struct fs *fs)
{
    struct miner **synopsis = &fs->learner->knowledge.synopsis;
    struct miner_options options = mount_miner_options(fs);
    return *synopsis ? 0 : miner_create(miner_kinds[0], &options, synopsis);
}

static void note_scattered_read(struct knowledge *knowledge, double latency_ns)
{
    uint64_t count = ++knowledge->latency_samples;
    knowledge->recent_latency_ns +=
        (latency_ns - knowledge->recent_latency_ns) / (double)MIN(count, RECENT_LATENCY_READS);
    knowledge->usual_latency_ns += (latency_ns - knowledge->usual_latency_ns) / (double)MIN(count, USUAL_LATENCY_READS);
    knowledge->unmined_reads++;
}

static int learn_batch(struct fs *fs)
{
    struct knowledge *knowledge = &fs->learner->knowledge;
    struct sample batch[BATCH_SAMPLES];
    mutex_lock(&fs->lock);
    size_t count = ring_take(&fs->learner->waiting, batch, BATCH_SAMPLES);
    mutex_unlock(&fs->lock);
    samples_sort(batch, count);
    int result = count > 0 ? synopsis_ready(fs) : 0;
    for (const struct sample *sample = batch; result == 0 && sample < batch + count; sample++) {
        struct sample_ring *history = &knowledge->history;
        history->taken += history->added - history->taken == history->capacity;
        *ring_at(history, history->added++) = *sample;
        knowledge->unplanned_reads += !sample->write;
        knowledge->unsaved |= !sample->write;
        if (!sample->write && !sample->in_sequence)
            note_scattered_read(knowledge, sample->latency_ns);
        result = observe_for_planning(knowledge->synopsis, sample);
    }
    return result ? result : (int)count;
}

int catch_up(struct fs *fs)
{
    int count = BATCH_SAMPLES;
    for (unsigned batches = 0; count == BATCH_SAMPLES && batches < WAITING_SAMPLES / BATCH_SAMPLES; batches++)
        count = learn_batch(fs);
    return MIN(count, 0);
}

int mine(struct fs *fs, const struct miner_kind *kind, struct miner **miner)
{
    struct knowledge *knowledge = &fs->learner->knowledge;
    struct miner_options options = mount_miner_options(fs);
    if (kind == miner_kinds[0]) {
        int result = synopsis_ready(fs);
        *miner = knowledge->synopsis;
        return result ? result : miner_learn(*miner);
    }
    int result = miner_create(kind, &options, miner);
    for (uint64_t at = knowledge->history.taken; result == 0 && at < knowledge->history.added; at++)
        result = observe_for_planning(*miner, ring_at(&knowledge->history, at));
    return result ? result : miner_learn(*miner);
}

void done_mining(struct fs *fs, struct miner *miner)
{
    if (miner != fs->learner->knowledge.synopsis)
        miner_destroy(miner);
    else if (miner)
        miner_forget_graph(miner);
}

static bool is_worth_starting(const struct knowledge *knowledge, const struct layout_plan *plan)
{
    double gain_ms = plan->delay_before_ms - plan->delay_after_ms;
    return plan->moves.count > 0 &&
           (knowledge->recent_latency_ns > worse_latency_ratio * knowledge->usual_latency_ns ||
            gain_ms >= large_share_of_delay * plan->delay_before_ms || gain_ms >= large_gain_per_cost * plan->cost_ms);
}

static void plan_unasked(struct fs *fs)
{
    struct knowledge *knowledge = &fs->learner->knowledge;
    struct layout_plan plan = {0};
    struct miner *miner;
    uint64_t start_ns = monotonic_ns();
    int result = mine(fs, miner_kinds[0], &miner);
    result = result ? result : plan_from_graph(fs, miner_graph(miner), &plan);
    done_mining(fs, miner);
    mutex_lock(&fs->lock);
    if (result == 0 && is_worth_starting(knowledge, &plan) && migration_may_start(fs))
        migration_start(fs, &plan.moves, false);
    mutex_unlock(&fs->lock);
    ARRAY_FREE(&plan.moves);
    knowledge->unplanned_reads = 0;
    knowledge->planned_at_ns = monotonic_ns();
    knowledge->planning_took_ns = knowledge->planned_at_ns - start_ns;
}

/* Returns whether there is planning left for a later tick. */
static bool plan_if_due(struct fs *fs)
{
    const struct knowledge *knowledge = &fs->learner->knowledge;
    if (fs->options.manual_planner || !fs->writable || knowledge->unplanned_reads < READS_WORTH_PLANNING)
        return false;
    mutex_lock(&fs->lock);
    uint64_t rest_ns = knowledge->planning_took_ns * (users_are_busy(fs) ? BUSY_REST_PER_WORK : IDLE_REST_PER_WORK);
    bool is_due = migration_may_start(fs) && monotonic_ns() >= knowledge->planned_at_ns + MAX(rest_ns, PLAN_EVERY_NS);
    mutex_unlock(&fs->lock);
    if (is_due)
        plan_unasked(fs);
    return !is_due;
}

/* Returns whether there is mining left for a later tick. */
static bool mine_if_due(struct fs *fs)
{
    struct knowledge *knowledge = &fs->learner->knowledge;
    uint64_t start_ns = monotonic_ns();
    if (knowledge->unmined_reads < READS_WORTH_MINING || !prefetch_is_useful(fs))
        return false;
    if (start_ns < knowledge->next_mining_ns)
        return true;
    (void)prefetch_mine(fs); /* the companions that it had are still good */
    knowledge->next_mining_ns = start_ns + BUSY_REST_PER_WORK * (monotonic_ns() - start_ns);
    return false;
}

static bool tick(struct fs *fs)
{
    struct knowledge *knowledge = &fs->learner->knowledge;
    mutex_lock(&knowledge->lock);
    bool has_learned = learn_batch(fs) > 0;
    bool mining_left = mine_if_due(fs), planning_left = plan_if_due(fs);
    if (has_learned && monotonic_ns() >= knowledge->next_save_ns) {
        knowledge_save(fs);
        knowledge->next_save_ns = monotonic_ns() + SAVE_EVERY_NS;
    }
    mutex_unlock(&knowledge->lock);
    return mining_left || planning_left;
}

static void learner_main(void *argument)
{
    struct fs *fs = argument;
    struct learner *learner = fs->learner;
    mutex_lock(&fs->lock);
    for (bool work_left = false; !fs->stopping;) {
        learner->asleep = !work_left && learner->waiting.taken == learner->waiting.added;
        while (learner->asleep && !fs->stopping)
            condition_wait(&learner->wake, &fs->lock, FOREVER);
        for (uint64_t due_ns = monotonic_ns() + TICK_NS; !fs->stopping && monotonic_ns() < due_ns;)
            condition_wait(&learner->wake, &fs->lock, due_ns);
        if (fs->stopping)
            break;
        recording_expire(&learner->recording);
        mutex_unlock(&fs->lock);
        work_left = tick(fs);
        mutex_lock(&fs->lock);
    }
    mutex_unlock(&fs->lock);
}

static void learner_free(struct learner *learner)
{
    miner_destroy(learner->knowledge.synopsis);
    prefetch_forget(learner->prefetcher.companions);
    ARRAY_FREE(&learner->migration.moves);
    free(learner->knowledge.history.samples);
    free(learner->recording.ring.samples);
    free(learner->waiting.samples);
    free(learner);
}

static struct sample_ring ring_of(size_t capacity)
{
    return (struct sample_ring){.samples = mem_resize(NULL, capacity * sizeof(struct sample)), .capacity = capacity};
}

bool learner_start(struct fs *fs)
{
    struct learner *learner = mem_alloc(sizeof *learner);
    if (!learner)
        return false;
    struct knowledge *knowledge = &learner->knowledge;
    learner->waiting = ring_of(WAITING_SAMPLES);
    knowledge->history = ring_of(HISTORY_SAMPLES);
    if (!learner->waiting.samples || !knowledge->history.samples) {
        learner_free(learner);
        return false;
    }
    knowledge->planned_at_ns = monotonic_ns();
    knowledge->next_save_ns = knowledge->planned_at_ns + SAVE_EVERY_NS;
    learner->prefetcher = new_prefetcher();
    fs->learner = learner;
    mutex_lock(&knowledge->lock);
    knowledge_load(fs);
    mutex_unlock(&knowledge->lock);
    return (learner->thread = thread_start("learner", learner_main, fs)) != NULL;
}

void learner_stop(struct fs *fs)
{
    struct learner *learner = fs->learner;
    if (!learner)
        return;
    mutex_lock(&fs->lock);
    condition_wake_all(&learner->wake);
    mutex_unlock(&fs->lock);
    if (learner->thread)
        thread_join(learner->thread);
    mutex_lock(&learner->knowledge.lock);
    if (fs->writable && catch_up(fs) == 0) {
        if (learner->knowledge.unmined_reads > 0 && prefetch_is_useful(fs))
            (void)prefetch_mine(fs); /* then those that it had are saved */
        knowledge_save(fs);
    }
    mutex_unlock(&learner->knowledge.lock);
    fs->learner = NULL;
    learner_free(learner);
}
