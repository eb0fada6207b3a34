/*
 * Making a pool, and changing who is in it. Each change is one root, so it happens wholly or not at all.
 *
 * The functions that take a `struct probe` take over its drive on success. Changes to a mounted pool must come from
 * one thread at a time; they take the pool's locks themselves.
 */
#pragma once

#include "raid/pool/pool.h"
#include "raid/pool/probe.h"

/* Checks that a probed drive may be made a member. Only `force` lets it lose another pool's label. */
int check_new_drive(const struct probe *probe, bool force, struct error *error);

/* A pool of these drives, in memory. It reaches them with its first pool_commit. */
int pool_create(struct probes *probes, unsigned timeout_ms, struct pool **pool, struct error *error);

/* Opens an entry of the pool directory that is to join. */
int pool_probe_newcomer(struct pool *pool, const char *name, bool force, struct probes *probes, struct error *error);

/*
 * Adds a member, and marks those in `leaving` as leaving in the same root. If the new one fails before they are empty,
 * those that work stay, and it leaves instead.
 */
int pool_add(struct pool *pool, struct probe *probe, member_set leaving, struct error *error);
/* The size of the smallest drive that can take over this member's addresses. */
uint64_t pool_least_successor_bytes(struct pool *pool, unsigned member);
/* Puts such a drive in a failed member's position, with everything still to be resynced. */
int pool_take_over(struct pool *pool, unsigned member, struct probe *probe, struct error *error);
int pool_set_leaving(struct pool *pool, member_set members, bool leaving);
/* Forgets members that hold nothing any more, and erases their labels. Passes over any that is to stay after all. */
int pool_drop(struct pool *pool, member_set members);

/* Has the lookout go through the whole pool directory now, also for drives that are being held off, and waits. */
void pool_look_for_members(struct pool *pool);
/* Marks the resyncing members as OK, unless another began to resync after `round`. Their writes must be flushed. */
int pool_finish_resync(struct pool *pool, uint64_t round);
/* Takes the whole of any drive that has become larger. Returns whether there was one. */
bool pool_grow(struct pool *pool);

/* Reads these members' labels afresh. One that gives none of them is failed, and not visited. */
typedef void label_visitor(void *state, unsigned member, const struct probe *probe);
int pool_probe_members(struct pool *pool, member_set members, label_visitor *visit, void *state);
/* Reads every label, and writes them all again if any is damaged. Adds up the bytes that were. */
int pool_check_labels(struct pool *pool, bool repair, uint64_t *damaged_bytes);

/* The member that goes, or last went, by this name, or -1. */
int pool_find_member(struct pool *pool, const char *name);

/* Pure. */
int member_with_uuid(const struct root *root, const uint8_t uuid[UUID_BYTES]);
bool root_descends_from(const struct root *root, const struct root *older);
