/*
 * The lookout: a thread of the pool's that notices pulled disks, and takes back members that answer again. It needs
 * nothing from the layers above, so it can end an outage whatever they are waiting for. It wakes no sleeping disk but
 * those that it has not seen before.
 *
 * For raid/pool/ itself. The pool owns the lookout.
 */
#pragma once

#include "raid/pool/pool.h"

/* These two need the pool's lock. Starting one that runs does nothing, and so does alerting one that does not. */
bool lookout_start(struct pool *pool);
void lookout_alert(struct pool *pool);

void lookout_stop(struct pool *pool);
