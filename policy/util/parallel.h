/* Runs the shares of a job side by side and waits for them. No state; the job does its own locking. */
#pragma once

enum { MAX_THREADS = 64 };

/*
 * Calls `work` once for each share from 0 to `shares` - 1, at most MAX_THREADS. A share that gets no thread runs on
 * the caller's, so shares must not wait for each other. Returns 0, or what the first share to fail returned.
 */
int run_shares(unsigned shares, int (*work)(void *job, unsigned share), void *job);
