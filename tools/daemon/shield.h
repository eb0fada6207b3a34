/*
 * Protecting the daemon when memory runs short. The kernel frees memory by writing to it, so it must neither wait for
 * that writing nor be killed for room. Both need CAP_SYS_RESOURCE; without it nothing changes.
 *
 * The state is the process's. shield_raise comes before any thread starts, and the rest is then safe from any thread.
 */
#pragma once

#include <stdbool.h>

void shield_raise(void);

/* Sets or clears PR_SET_IO_FLUSHER for this thread, and so for the threads and programs that it starts. */
void shield_set_flusher(bool is_flusher);

/* The text of oom_score_adj before shield_raise changed it, or NULL if it did not. */
const char *shield_former_oom_score(void);
