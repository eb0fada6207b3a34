#include "fs/store/guard.h"

#include "raid/util/os.h"

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>

static const int fatal_signals[] = {SIGSEGV, SIGBUS, SIGFPE};
static struct sigaction earlier_actions[COUNT_OF(fatal_signals)];
static _Thread_local sigjmp_buf *volatile way_out;
static _Thread_local unsigned steps_taken;

void guard_escape(void)
{
    if (way_out)
        siglongjmp(*way_out, 1);
}

void guard_step(void)
{
    /* A sound call bisects a few paths of at most 32 pages. */
    enum { MOST_STEPS = 1 << 16 };
    if (++steps_taken > MOST_STEPS)
        guard_escape();
}

static void on_fatal_signal(int number)
{
    guard_escape();
    /* The instruction faults again on return, and meets the earlier action. */
    for (size_t i = 0; i < COUNT_OF(fatal_signals); i++)
        if (fatal_signals[i] == number && sigaction(number, &earlier_actions[i], NULL) != 0)
            abort();
}

static void install(void)
{
    /* With the signal left unblocked, the jump has no mask to restore, and sigsetjmp needs no system call. */
    struct sigaction action = {.sa_handler = on_fatal_signal, .sa_flags = SA_NODEFER};
    for (size_t i = 0; i < COUNT_OF(fatal_signals); i++)
        if (sigaction(fatal_signals[i], &action, &earlier_actions[i]) != 0)
            abort();
}

int guarded(int (*function)(void *argument), void *argument)
{
    static pthread_once_t installed = PTHREAD_ONCE_INIT;
    pthread_once(&installed, install);
    sigjmp_buf here;
    if (sigsetjmp(here, 0)) {
        way_out = NULL;
        return -EUCLEAN;
    }
    way_out = &here;
    steps_taken = 0;
    int result = function(argument);
    way_out = NULL;
    return result;
}
