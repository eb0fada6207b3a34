/*
 * The drives of members that are already in the root: seating them, borrowing them, and letting them go.
 *
 * For raid/pool/ itself. These take the pool's locks, unless they say otherwise.
 */
#pragma once

#include "raid/pool/pool.h"
#include "raid/pool/probe.h"

/*
 * Takes over the probe's drive, and starts a resync if it has missed something. -ENOSPC if it is to be written, and is
 * too short for its data. Needs the pool's lock, once the pool is shared.
 */
int member_attach(struct pool *pool, unsigned member, struct probe *probe, bool for_writing);

/* Takes back one of `wanted`, if that is what was probed. -ENODEV if there is no use in asking this drive again. */
int member_take_back(struct pool *pool, struct probe *probe, member_set wanted);
/* Closes the drives of the members that are out, where that is safe. Returns the members that have none. */
member_set pool_let_go_of_failed(struct pool *pool);

/* Gives the drives of those that answer, and keeps them open until members_let_be. Returns those members. */
member_set members_hold(struct pool *pool, member_set members, struct drive *drives[MAX_MEMBERS]);
void members_let_be(struct pool *pool, member_set held);

/* Lets the partition tables of the members that have grown follow. */
void pool_fit_frames(struct pool *pool);
