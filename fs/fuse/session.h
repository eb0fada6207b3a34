/*
 * The FUSE layer: a thin translation between the kernel's requests and fs.h.
 *
 * The caller owns the session and the filesystem. session_collect_pages and session_stop are safe from any thread; the
 * rest is for one.
 */
#pragma once

#include "fs/fs.h"

struct session;

/* Whether libfuse knows this mount option. Needs no /dev/fuse. */
bool session_takes_option(const char *option);
/* Checks /dev/fuse and the options, which are libfuse's, separated by commas. Mounts nothing yet. */
int session_new(const char *source, const char *options, struct session **session, struct error *error);
int session_mount(struct session *session, struct fs *fs, const char *mountpoint, struct error *error);
/* The same with that flag, which only root may give. Wants again what session_new was given. */
int session_mount_nosymfollow(struct session *session, struct fs *fs, const char *source, const char *options,
                              const char *mountpoint, struct error *error);
/* Serves requests until the filesystem is unmounted or the session is stopped. */
int session_serve(struct session *session);
/* Empties the kernel's cache, and waits for what was written through mappings. Needs the session to be served. */
void session_collect_pages(struct session *session);
/* Makes session_serve return, once the requests under way have been served. */
void session_stop(struct session *session);
/* Unmounts, if that has not happened yet. */
void session_free(struct session *session);
