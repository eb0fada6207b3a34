/*
 * The simulator's operating system: it stands in for raid/util/os.c. Threads are fibers on one real thread, time passes
 * only when they all wait, and the seed decides who runs next, so a run can be repeated exactly.
 */
#pragma once

#include "raid/util/os.h"

extern bool sim_verbose;
/* A fork is slow, so run_isolated makes one only once this is set: when the index has been garbled. */
extern bool sim_isolates;

/* Makes the caller the only thread, and forgets all others. */
void scheduler_reset(uint64_t seed);
void sim_sleep(uint64_t ns);

uint64_t sim_random(void);
uint64_t sim_below(uint64_t limit);
bool sim_one_in(uint64_t count);

/* The allocation with this number, counted from now, fails. 0 for none. */
void fail_allocation(uint64_t number);
bool allocation_has_failed(void);

/* Ends the run as failed. */
_Noreturn void sim_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
void sim_note(const char *format, ...) __attribute__((format(printf, 1, 2)));

#define EXPECT(condition, ...) ((condition) ? (void)0 : sim_fail(__VA_ARGS__))
