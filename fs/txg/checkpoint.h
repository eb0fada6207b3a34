/*
 * Checkpoints. One rule makes them safe: nothing that the durable root refers to is overwritten, unless that root also
 * lists the block's new image.
 *
 *   IDLE <-----------------------------------------------------------------------------------------------------+
 *    |                                                                                                         |
 *   FREEZING    The active generation is frozen, and users go on in a new one.                                 |
 *    |                                                                                                         |
 *   STORING     Its stripes are written to free space. Blocks that change in place, the patches, are set aside.|
 *    |                                                                                                         |
 *   COMMITTING  The patches' images and the changed metadata are written, as runs. All drives are flushed, and |
 *    |          then get the new root. From here on, a crash finds this generation.                            |
 *   PATCHING    Once older readers are done, freed blocks become free, and the patches are written in place.   |
 *    |          The next checkpoint's flush covers them, before its root lets go of their images.              |
 *   INDEXING    The index takes the changes, in one transaction. ----------------------------------------------+
 *               While it is being rebuilt, they wait in memory.
 *
 * A failure in any stage goes straight to IDLE, and stops the filesystem from writing. Until then these hold, and are
 * asserted as each stage begins:
 *
 *   1. One checkpoint runs at a time. Its thread has the turn, unless no other thread has been started.
 *   2. The durable generation is the one before the active, but while a frozen one is stored and committed.
 *   3. The finished generation is the durable one, but while that is patched and indexed.
 *   4. The store's frozen layer is empty once the root is durable.
 *   5. No pin is older than the last checkpoint's patches.
 *
 * All of these need the filesystem's lock, unless they say otherwise.
 */
#pragma once

#include "fs/txg/core.h"

/* For a job that needs one before it can go on. Needs the turn, and drops the lock. */
int checkpoint(struct fs *fs);
bool has_unsaved_changes(struct fs *fs);

/* The thread that makes all other checkpoints. Both take the lock themselves, and stopping needs `fs->stopping`. */
bool checkpointer_start(struct fs *fs);
void checkpointer_stop(struct fs *fs);
