#include "raid/util/os.h"

#include "raid/util/text.h"

#include <errno.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

struct thread {
    pthread_t id;
    const char *name;
    void (*run)(void *argument);
    void *argument;
    sem_t returned;
};

/* For calls that fail only when they are misused. */
static void must_succeed(int result)
{
    if (result != 0)
        abort();
}

void *mem_alloc(size_t bytes)
{
    return calloc(1, MAX(bytes, 1));
}

void *mem_resize(void *memory, size_t bytes)
{
    return realloc(memory, MAX(bytes, 1));
}

bool mem_refused(void)
{
    return false;
}

static _Thread_local char this_thread;

static void set_holder(struct mutex *mutex, const void *holder)
{
    mutex->tenure += holder != NULL;
    atomic_store_explicit(&mutex->holder, holder, memory_order_relaxed);
}

void mutex_lock(struct mutex *mutex)
{
    if (pthread_mutex_trylock(&mutex->real) != 0) {
        mutex->waiters++;
        must_succeed(pthread_mutex_lock(&mutex->real));
        mutex->waiters--;
        mutex->handovers++;
    }
    set_holder(mutex, &this_thread);
}

void mutex_unlock(struct mutex *mutex)
{
    set_holder(mutex, NULL);
    must_succeed(pthread_mutex_unlock(&mutex->real));
}

bool mutex_is_held(const struct mutex *mutex)
{
    return atomic_load_explicit(&mutex->holder, memory_order_relaxed) == &this_thread;
}

/* A thread that unlocks and locks at once usually gets there before the one that it has woken. */
void mutex_pass(struct mutex *mutex)
{
    static const struct timespec moment = {.tv_nsec = 10000};
    unsigned handovers = mutex->handovers;
    mutex_unlock(mutex);
    thread_yield();
    while (mutex->waiters > 0 && mutex->handovers == handovers)
        (void)nanosleep(&moment, NULL); /* cut short, it is tried again */
    mutex_lock(mutex);
}

static _Thread_local struct {
    void (*hook)(void *argument);
    void *argument;
} before_waiting;

void thread_before_waiting(void (*hook)(void *argument), void *argument)
{
    before_waiting.hook = hook;
    before_waiting.argument = argument;
}

void thread_will_wait(void)
{
    if (before_waiting.hook)
        before_waiting.hook(before_waiting.argument);
}

struct patience *thread_patience(void)
{
    static _Thread_local struct patience patience;
    return &patience;
}

void condition_wait(struct condition *condition, struct mutex *mutex, uint64_t deadline_ns)
{
    thread_will_wait();
    struct timespec until = {(time_t)(deadline_ns / NS_PER_S), (long)(deadline_ns % NS_PER_S)};
    set_holder(mutex, NULL);
    int result = deadline_ns == FOREVER
                     ? pthread_cond_wait(&condition->real, &mutex->real)
                     : pthread_cond_clockwait(&condition->real, &mutex->real, CLOCK_MONOTONIC, &until);
    must_succeed(result == ETIMEDOUT ? 0 : result);
    set_holder(mutex, &this_thread);
}

void condition_wake_one(struct condition *condition)
{
    must_succeed(pthread_cond_signal(&condition->real));
}

void condition_wake_all(struct condition *condition)
{
    must_succeed(pthread_cond_broadcast(&condition->real));
}

static void *thread_main(void *argument)
{
    struct thread *thread = argument;
    (void)pthread_setname_np(pthread_self(), thread->name); /* only a label for top and perf */
    thread->run(thread->argument);
    must_succeed(sem_post(&thread->returned));
    return NULL;
}

struct thread *thread_start(const char *name, void (*run)(void *argument), void *argument)
{
    struct thread *thread = mem_alloc(sizeof *thread);
    if (!thread)
        return NULL;
    *thread = (struct thread){.name = name, .run = run, .argument = argument};
    if (sem_init(&thread->returned, 0, 0) != 0 || pthread_create(&thread->id, NULL, thread_main, thread) != 0) {
        free(thread);
        return NULL;
    }
    return thread;
}

/*
 * The kernel keeps a thread from ending while io_uring has a request of its on a hung drive, so that
 * is not waited for.
 */
void thread_join(struct thread *thread)
{
    while (sem_wait(&thread->returned) != 0)
        must_succeed(errno == EINTR ? 0 : errno);
    must_succeed(pthread_detach(thread->id));
    free(thread);
}

void thread_yield(void)
{
    must_succeed(sched_yield());
}

/*
 * The copy shares the locks on the drives, so it must not outlive a daemon that is killed. A crash
 * needs no core file.
 */
static void confine(pid_t parent, unsigned allowed_s)
{
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent || prctl(PR_SET_DUMPABLE, 0) != 0)
        _exit(EXIT_FAILURE);
    /* Time in the kernel does not count: a fault on a cold page can take milliseconds. */
    sigset_t timer;
    must_succeed(signal(SIGVTALRM, SIG_DFL) == SIG_ERR || sigemptyset(&timer) || sigaddset(&timer, SIGVTALRM) ||
                 sigprocmask(SIG_UNBLOCK, &timer, NULL) ||
                 setitimer(ITIMER_VIRTUAL, &(struct itimerval){.it_value.tv_sec = allowed_s}, NULL));
}

int run_isolated(int (*function)(void *argument), void *argument, unsigned allowed_s)
{
    int *shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED)
        return -ENOMEM;
    *shared = -EUCLEAN;
    pid_t parent = getpid(), child = fork();
    if (child == 0) {
        confine(parent, allowed_s);
        *shared = function(argument);
        _exit(EXIT_SUCCESS);
    }
    /* Where SIGCHLD is ignored this fails, but only once the child has ended. */
    while (child > 0 && waitpid(child, NULL, 0) < 0 && errno == EINTR)
        continue;
    int result = child < 0 ? -ENOMEM : *shared;
    must_succeed(munmap(shared, sizeof *shared));
    return result;
}

void keep_from_isolated(void *memory, size_t bytes)
{
    (void)madvise(memory, bytes, MADV_DONTFORK); /* only a saving */
}

static uint64_t read_clock_ns(clockid_t clock)
{
    struct timespec now;
    must_succeed(clock_gettime(clock, &now));
    return (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec;
}

uint64_t monotonic_ns(void)
{
    return read_clock_ns(CLOCK_MONOTONIC);
}

uint64_t wall_clock_ns(void)
{
    return read_clock_ns(CLOCK_REALTIME);
}

void random_bytes(void *bytes, size_t count)
{
    while (getrandom(bytes, count, 0) != (ssize_t)count)
        must_succeed(errno == EINTR ? 0 : errno);
}

void log_event(int priority, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    syslog(priority, "%s", printable_line(format, values).text);
    va_end(values);
}
