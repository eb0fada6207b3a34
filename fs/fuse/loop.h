/*
 * The threads that serve the kernel's requests.
 *
 * Waking a thread costs more than most requests do. So one thread at a time reads requests, serves all the quick ones,
 * and looks for the next for a moment before it sleeps. When it is about to wait for something, another takes over.
 */
#pragma once

struct served;

/* Returns once the filesystem is unmounted, or `stopping` is set and the requests under way have been served. */
int serve_requests(struct served *served);
