/* The part of a resync that rebuilds stripes, along a route and at the pace of the `rebuild` option. */
#pragma once

#include "fs/meta/meta.h"

/* Needs the lock and the turn, and drops the lock. Returns 1 until the resync's walk is at its end. */
int rebuild_some_stripes(struct fs *fs);
