/* Running the user's program when something happens. Set up once, before the filesystem is opened. */
#pragma once

typedef void notifier(const char *event, const char *detail);

/* The program is run as PROGRAM EVENT DETAIL POOL MOUNTPOINT, and is not waited for. The strings are borrowed. */
notifier *notify_through(const char *program, const char *pool, const char *mountpoint);
