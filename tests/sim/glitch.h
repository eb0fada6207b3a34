/*
 * Passing faults: some disks fail for a while, each with any errno that Linux can give, and then work again. They may
 * hang or vanish instead, and may lose their caches. None of this may cost any data.
 */
#pragma once

#include "tests/sim/disks.h"

/* A glitch begins at the transfer with this number, counted from now. A few more may follow it. 0 for no more. */
void glitch_at(uint64_t number);
/* Called as each begins. */
extern void (*on_glitch)(void);
/* Whether one may be longer than the pool's patience. Set it where the pool can do without any two of its drives. */
extern bool (*glitch_may_be_long)(void);

bool glitch_has_struck(void);
/* Whether too many drives may have been out for longer than the pool's patience. */
bool glitch_was_long(void);
/* A disk has failed for good. Together with the drives that a glitch has left behind, that may be too many. */
void glitch_note_lasting_fault(void);
/* Lets no more come, and sleeps until the last one is over and the pool has had a moment to notice. */
void glitch_wait_out(void);
void glitch_lose_power(void);

/* For disks.c. The first gives the transfer's error, or 0, and may start a glitch. */
int glitch_meet(struct disk *disk, const struct transfer *transfer);
bool glitch_hangs(const struct disk *disk);
bool glitch_hides(const struct disk *disk);
