/*
 * The threads that serve the kernel's requests.
 *
 * Waking a thread costs more than most requests do, and the kernel wakes the one that has slept longest, whose cache is
 * cold. So while requests are quick, one thread takes them all, and looks for the next for a moment before it sleeps.
 * A thread that is about to wait for something first sees to it that another is reading.
 */
#pragma once

struct fuse_session;

/* Returns once the filesystem is unmounted, or the session has been told to exit and this thread has had a signal. */
int serve_requests(struct fuse_session *fuse, int wake_up_signal);
