#include "policy/util/parallel.h"

#include <assert.h>
#include <pthread.h>
#include <stdbool.h>

struct worker {
    int (*work)(void *job, unsigned share);
    void *job;
    pthread_t thread;
    unsigned share;
    int result;
    bool started;
};

static void *run_worker(void *argument)
{
    struct worker *worker = argument;
    worker->result = worker->work(worker->job, worker->share);
    return NULL;
}

int run_shares(unsigned shares, int (*work)(void *job, unsigned share), void *job)
{
    assert(shares <= MAX_THREADS);
    struct worker workers[MAX_THREADS];
    for (unsigned i = 0; i < shares; i++) {
        workers[i] = (struct worker){.work = work, .job = job, .share = i};
        workers[i].started = i > 0 && pthread_create(&workers[i].thread, NULL, run_worker, &workers[i]) == 0;
    }
    int result = 0;
    for (unsigned i = 0; i < shares; i++) {
        if (workers[i].started)
            pthread_join(workers[i].thread, NULL);
        else
            run_worker(&workers[i]);
        if (!result)
            result = workers[i].result;
    }
    return result;
}
