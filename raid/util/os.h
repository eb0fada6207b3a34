/*
 * What raid/ and fs/ take from the operating system: memory, locks, threads, processes, time, randomness and the system
 * log.
 *
 * os.c is the real one. The simulator links its own in that file's place, so that one seed decides everything.
 * A zeroed mutex or condition is ready for use, and needs no destroying.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <syslog.h>

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLAMP(value, lowest, highest) MIN(MAX(value, lowest), highest)
#define DIVIDE_UP(value, unit) (((value) + (unit)-1) / (unit))
#define CONTAINER_OF(pointer, type, field) ((type *)(void *)((char *)(pointer)-offsetof(type, field)))

#define NS_PER_MS 1000000ULL
#define NS_PER_S 1000000000ULL
#define FOREVER UINT64_MAX

struct mutex {
    union {
        pthread_mutex_t real;
        void *simulated;
    };
    _Atomic(const void *) holder;
    uint64_t tenure;                /* counts the times that it was taken. Only its holder may read this */
    atomic_uint waiters, handovers; /* threads that found it taken: those still waiting, and those that got it */
};

struct condition {
    pthread_cond_t real;
};

struct thread;

/* How long a thread waits for drives that are out. Each thread has its own, and starts with a limited one. */
struct patience {
    enum { PATIENCE_LIMITED, PATIENCE_ENDLESS, PATIENCE_NONE } length;
    bool (*is_interrupted)(void *argument); /* or NULL. It may be asked with any lock held */
    void *argument;
};

/* Memory from these goes back through free(). mem_alloc zeroes it. */
void *mem_alloc(size_t bytes);
void *mem_resize(void *memory, size_t bytes);
/* For allocators that keep memory of their own: whether to fail this request, as the simulator may ask. */
bool mem_refused(void);

void mutex_lock(struct mutex *mutex);
void mutex_unlock(struct mutex *mutex);
/* For assertions: whether this thread holds it. */
bool mutex_is_held(const struct mutex *mutex);
/* Unlocks and locks again, but not before a thread that was waiting has had it. */
void mutex_pass(struct mutex *mutex);

/* May return early. The deadline is on the clock of monotonic_ns(). */
void condition_wait(struct condition *condition, struct mutex *mutex, uint64_t deadline_ns);
void condition_wake_one(struct condition *condition);
void condition_wake_all(struct condition *condition);

/* NULL on failure. */
struct thread *thread_start(const char *name, void (*run)(void *argument), void *argument);
void thread_join(struct thread *thread);
void thread_yield(void);
/* Has this thread call `hook` whenever it is about to wait for a condition or a drive. It may hold locks then. */
void thread_before_waiting(void (*hook)(void *argument), void *argument);
void thread_will_wait(void);
struct patience *thread_patience(void);

/* Gives this thread a patience that nobody can interrupt, and returns the one to put back afterwards. */
static inline struct patience patience_set(unsigned length)
{
    struct patience before = *thread_patience();
    *thread_patience() = (struct patience){.length = length};
    return before;
}

/*
 * Runs `function` in a copy of this process, so that nothing it does to memory reaches the original. It must take no
 * lock. Returns its result, -EUCLEAN if it crashed or took more processor time than allowed, or -ENOMEM if no copy
 * could be made.
 */
int run_isolated(int (*function)(void *argument), void *argument, unsigned allowed_s);
/* Leaves these pages of memory out of such copies, which then cost less. */
void keep_from_isolated(void *memory, size_t bytes);

uint64_t monotonic_ns(void);
uint64_t wall_clock_ns(void);
void random_bytes(void *bytes, size_t count);

/* `priority` is one of syslog's. */
void log_event(int priority, const char *format, ...) __attribute__((format(printf, 2, 3)));

static inline uint64_t random_id(void)
{
    uint64_t id;
    random_bytes(&id, sizeof id);
    return id | 1;
}
