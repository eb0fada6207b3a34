/*
 * The pool's free space as a whole: how much can be promised, which drives to use, and taking and returning blocks.
 *
 * Room is counted in triples, three free slots that may form a set (spread.h), the most that one chunk can need.
 * Each drive keeps a reserve that only overwrites and metadata may use, so a full pool can change what it holds.
 *
 * Functions whose names end in _locked need the pool's lock; the others take it.
 */
#pragma once

#include "raid/pool/pool.h"

enum depth { ABOVE_RESERVE, INTO_RESERVE };

/* Gets sparse drives the space beneath them first, if it takes that. */
bool pool_has_room(struct pool *pool, uint64_t triples, enum depth depth);

/* A sparse drive that was away may have been given places with no space beneath them. Gets that space, if it can. */
void pool_back_used_space(struct pool *pool);
void back_used_space_locked(struct pool *pool, unsigned member);

struct capacity {
    uint64_t total_chunks, free_chunks; /* of file data, in stripes as wide as asked for and as the drives allow */
    unsigned percent_used;              /* of raw space */
};

/* As if only the members in `among` were there, and `set_aside` triples were taken. */
struct capacity pool_capacity(struct pool *pool, member_set among, unsigned width, uint64_t set_aside);
/*
 * Whether what the pool holds would fit in stripes of `width`, if this member gave way to a drive of
 * that size, or to none.
 */
bool pool_fits_without(struct pool *pool, unsigned member, uint64_t new_drive_bytes, unsigned width);

/* Marks blocks as used that the metadata says are. Errors are space_claim's. */
int pool_claim(struct pool *pool, struct extent extent);
void pool_release(struct pool *pool, const struct extent *extents, size_t count);

/* The members that are working, not leaving, and have room above the reserve. */
member_set roomy_members_locked(struct pool *pool);
member_set members_with_a_slot_locked(const struct pool *pool);
/* The one with the most free space, or -1. */
int emptiest_member_locked(const struct pool *pool, member_set among);
int take_blocks_locked(struct pool *pool, unsigned member, enum stream stream, unsigned blocks, place *where);
void release_blocks_locked(struct pool *pool, struct extent extent);

/* The best member for something new that is not in `excluded`, or -1: a roomy one, or at worst a failed one. */
int choose_member_locked(struct pool *pool, member_set preferred, member_set excluded, bool may_be_failed);
