/*
 * Surviving a damaged LMDB file. LMDB trusts its pages, so a flipped byte can end in SIGSEGV, SIGBUS, SIGFPE or one of
 * its assertions. Inside guarded() those become -EUCLEAN; anywhere else they do what they did before.
 *
 * The guarded function must hold no lock of its own, and what it allocated is lost. Safe from any thread.
 */
#pragma once

int guarded(int (*function)(void *argument), void *argument);

/* Leaves the guarded function that is running on this thread. Returns if there is none. */
void guard_escape(void);

/* Counts a step of a search, and escapes if there have been more than any sound file needs. */
void guard_step(void);
