#include "tests/sim/scheduler.h"

#include <errno.h>
#include <sanitizer/common_interface_defs.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

enum { MAX_THREADS = 32, STACK_BYTES = 2 << 20, PREEMPT_ONE_IN = 24 };
enum { EXIT_CODES_FROM = 2 }; /* a sanitizer exits with 1 */
#define START_OF_TIME_NS (1800000000ULL * NS_PER_S)
#define STUCK_AFTER_NS (20000 * NS_PER_S)

struct thread {
    ucontext_t context;
    const char *name;
    void (*run)(void *argument);
    void *argument, *stack;
    const void *stack_bottom; /* as AddressSanitizer knows it */
    size_t stack_bytes;
    const void *waits_for;
    uint64_t wakes_at_ns; /* 0 if it can run */
    struct patience patience;
    bool ended;
};

bool sim_verbose, sim_isolates;
static struct thread first_thread = {.name = "main"}, *threads[MAX_THREADS], *current = &first_thread, *previous;
static unsigned thread_count;
static uint64_t random_state, now_ns, deadline_ns, allocations_left;
static bool allocation_failed;

uint64_t sim_random(void)
{
    uint64_t mixed = random_state += 0x9e3779b97f4a7c15;
    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111eb;
    return mixed ^ mixed >> 31;
}

uint64_t sim_below(uint64_t limit)
{
    return limit ? sim_random() % limit : 0;
}

bool sim_one_in(uint64_t count)
{
    return sim_below(count) == 0;
}

static void print_line(const char *format, va_list values) __attribute__((format(printf, 1, 0)));
static void print_line(const char *format, va_list values)
{
    fprintf(stderr, "%10.4f %-8s ", (double)now_ns / NS_PER_S, current->name);
    vfprintf(stderr, format, values);
    fputc('\n', stderr);
}

void sim_fail(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    print_line(format, values);
    va_end(values);
    _exit(EXIT_FAILURE);
}

void sim_note(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    if (sim_verbose)
        print_line(format, values);
    va_end(values);
}

void log_event(int priority, const char *format, ...)
{
    (void)priority;
    va_list values;
    va_start(values, format);
    if (sim_verbose)
        print_line(format, values);
    va_end(values);
}

void scheduler_reset(uint64_t seed)
{
    random_state = seed;
    threads[0] = current;
    thread_count = 1;
    current->name = "main";
    current->patience = (struct patience){0};
    now_ns = MAX(now_ns, NS_PER_S);
    deadline_ns = now_ns + STUCK_AFTER_NS;
    allocations_left = 0;
}

static void arrive(void)
{
#if defined(__SANITIZE_ADDRESS__)
    __sanitizer_finish_switch_fiber(NULL, &previous->stack_bottom, &previous->stack_bytes);
#endif
}

static void switch_to(struct thread *next)
{
    if (next == current)
        return;
    previous = current;
    current = next;
#if defined(__SANITIZE_ADDRESS__)
    void *fake_stack;
    __sanitizer_start_switch_fiber(&fake_stack, next->stack_bottom, next->stack_bytes);
#endif
    EXPECT(swapcontext(&previous->context, &next->context) == 0, "cannot switch threads");
    arrive();
}

static void run_another(void)
{
    struct thread *ready[MAX_THREADS];
    unsigned count = 0;
    while (count == 0) {
        uint64_t soonest_ns = FOREVER;
        for (unsigned i = 0; i < thread_count; i++) {
            if (threads[i]->wakes_at_ns <= now_ns)
                ready[count++] = threads[i];
            soonest_ns = MIN(soonest_ns, threads[i]->wakes_at_ns);
        }
        now_ns = count ? now_ns : soonest_ns;
        EXPECT(now_ns < deadline_ns, "the threads are stuck");
    }
    switch_to(ready[sim_below(count)]);
}

static void block(const void *on, uint64_t until_ns)
{
    current->waits_for = on;
    current->wakes_at_ns = until_ns;
    run_another();
    current->waits_for = NULL;
    current->wakes_at_ns = 0;
}

static void wake(const void *waiters_of, bool all)
{
    for (unsigned seen = 0, start = all ? 0 : (unsigned)sim_below(thread_count); seen < thread_count; seen++) {
        struct thread *thread = threads[(start + seen) % thread_count];
        if (thread->waits_for != waiters_of)
            continue;
        thread->waits_for = NULL;
        thread->wakes_at_ns = 0;
        if (!all)
            return;
    }
}

void sim_sleep(uint64_t ns)
{
    block(NULL, now_ns + ns);
}

void thread_yield(void)
{
    sim_sleep(20000);
}

void thread_will_wait(void)
{
}

struct patience *thread_patience(void)
{
    return &current->patience;
}

void mutex_lock(struct mutex *mutex)
{
    EXPECT(mutex->simulated != current, "a lock is taken twice");
    if (sim_one_in(PREEMPT_ONE_IN))
        sim_sleep(sim_one_in(16) ? sim_below(NS_PER_MS) : 0);
    while (mutex->simulated)
        block(mutex, FOREVER);
    mutex->simulated = current;
    mutex->tenure++;
}

void mutex_unlock(struct mutex *mutex)
{
    EXPECT(mutex->simulated == current, "a lock is given back by a thread that does not hold it");
    mutex->simulated = NULL;
    wake(mutex, true);
}

bool mutex_is_held(const struct mutex *mutex)
{
    return mutex->simulated == current;
}

void mutex_pass(struct mutex *mutex)
{
    mutex_unlock(mutex);
    thread_yield();
    mutex_lock(mutex);
}

void condition_wait(struct condition *condition, struct mutex *mutex, uint64_t until_ns)
{
    mutex_unlock(mutex);
    block(condition, until_ns);
    mutex_lock(mutex);
}

void condition_wake_one(struct condition *condition)
{
    wake(condition, false);
}

void condition_wake_all(struct condition *condition)
{
    wake(condition, true);
}

static void thread_main(void)
{
    arrive();
    current->run(current->argument);
    current->ended = true;
    wake(current, true);
    block(NULL, FOREVER);
}

struct thread *thread_start(const char *name, void (*run)(void *argument), void *argument)
{
    struct thread *thread = mem_alloc(sizeof *thread);
    if (!thread)
        return NULL;
    *thread = (struct thread){.name = name, .run = run, .argument = argument, .stack_bytes = STACK_BYTES};
    thread->stack_bottom = thread->stack =
        mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    EXPECT(thread->stack != MAP_FAILED && thread_count < MAX_THREADS && getcontext(&thread->context) == 0,
           "cannot start a thread");
    thread->context.uc_stack = (stack_t){.ss_sp = thread->stack, .ss_size = STACK_BYTES};
    makecontext(&thread->context, thread_main, 0);
    return threads[thread_count++] = thread;
}

/* The stack is left mapped: a new one in its place would inherit what AddressSanitizer has marked on it. */
void thread_join(struct thread *thread)
{
    while (!thread->ended)
        block(thread, FOREVER);
    for (unsigned i = 0; i < thread_count; i++)
        if (threads[i] == thread)
            threads[i] = threads[--thread_count];
    EXPECT(madvise(thread->stack, STACK_BYTES, MADV_DONTNEED) == 0, "cannot free a stack");
    free(thread);
}

int run_isolated(int (*function)(void *argument), void *argument, unsigned allowed_s)
{
    if (!sim_isolates)
        return function(argument);
    int status;
    pid_t child = fork();
    if (child == 0)
        _exit(setrlimit(RLIMIT_CPU, &(struct rlimit){allowed_s, allowed_s}) == 0 ? EXIT_CODES_FROM - function(argument)
                                                                                 : EXIT_FAILURE);
    EXPECT(child > 0 && waitpid(child, &status, 0) == child, "cannot fork");
    return WIFEXITED(status) && WEXITSTATUS(status) >= EXIT_CODES_FROM ? EXIT_CODES_FROM - WEXITSTATUS(status)
                                                                       : -EUCLEAN;
}

/* A cut is a fork, and needs all of the memory. */
void keep_from_isolated(void *memory, size_t bytes)
{
    (void)memory, (void)bytes;
}

uint64_t monotonic_ns(void)
{
    return now_ns += 100;
}

uint64_t wall_clock_ns(void)
{
    return START_OF_TIME_NS + monotonic_ns();
}

void random_bytes(void *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        ((uint8_t *)bytes)[i] = (uint8_t)sim_random();
}

void fail_allocation(uint64_t number)
{
    allocations_left = number;
}

bool allocation_has_failed(void)
{
    return allocation_failed;
}

bool mem_refused(void)
{
    if (allocations_left == 0 || --allocations_left > 0)
        return false;
    sim_note("an allocation fails");
    return allocation_failed = true;
}

void *mem_alloc(size_t bytes)
{
    return mem_refused() ? NULL : calloc(1, MAX(bytes, 1));
}

void *mem_resize(void *memory, size_t bytes)
{
    return mem_refused() ? NULL : realloc(memory, MAX(bytes, 1));
}
