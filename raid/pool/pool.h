/*
 * A pool: its members, their health and their free space, and the root that records them.
 *
 * health.h tells how members fail and return, and outage.h how the pool waits when too many are out.
 *
 * The pool owns its drives. Every function here is safe from any thread. The root's turn orders root writes and is
 * taken first, then `flush_lock`; `lock` guards everything else, and is held across no transfer but the backing of a
 * sparse drive.
 */
#pragma once

#include "raid/pool/backlog.h"
#include "raid/pool/label.h"
#include "raid/pool/pace.h"
#include "raid/pool/sore.h"
#include "raid/pool/space.h"

struct traffic {
    uint64_t reads, writes, flushes, read_bytes, written_bytes;
    uint64_t waited_ns; /* for each of those requests, from the start of its batch to its own end */
};

/* The part of a member's record that a failure changes. */
struct standing {
    enum member_state state;
    enum fault fault;
    uint64_t stale_from;
};

/* What is known of a member's last failure in this mount. */
struct absence {
    bool is_away;              /* it has failed, but its backlog still has all that it lacks */
    bool is_shown, was_shown;  /* as failed, in its record */
    bool was_passed_by;        /* by the placing of a stripe */
    struct standing other;     /* of an away member: the one of its two standings that its record does not have */
    uint64_t first_missed;     /* the oldest generation that its backlog can have */
    uint64_t settled_sequence; /* its label must be as new as this */
    uint64_t since_ns;         /* 0 if it was out before the mount */
    uint64_t sought_ns;        /* when the last finished look for it began */
    uint64_t returned_ns, held_off_ns, held_until_ns;
};

struct member {
    struct drive *drive; /* NULL if it is absent */
    unsigned next_slot;  /* the pair of label slots that does not hold its newest root */
    unsigned busy;       /* users of the drive, which stays open for them */
    uint64_t last_parity_turn;
    struct traffic traffic;
    struct space space;
    struct backlog backlog;
    bool has_grown; /* and its partition table has yet to follow */
    struct absence absence;
    struct sore_spots sore;
    struct pace pace;
    uint64_t frail_until[FULL_SPARES]; /* the last generation that may have put here a stripe with so few spares */
    uint64_t timeout_debt_ns;          /* lies further in the future with each read that times out */
};

struct lookout;

struct pool {
    int directory;      /* borrowed */
    atomic_bool active; /* the epoch has begun, so writes are allowed */
    bool writable, locks_drives;
    unsigned timeout_ms;
    uint64_t patience_ns, backlog_limit_blocks;
    struct mutex flush_lock, lock;
    struct condition changed;
    struct root root;
    struct member members[MAX_MEMBERS];

    bool root_turn_taken;
    bool faults_unrecorded;
    bool faults_on_their_way; /* in a root that is being written */
    bool has_news;            /* that is worth a root even in an idle pool */
    bool halted;              /* a checkpoint's root reached some drives only, and a new mount must see which stands */

    unsigned writers;     /* batches with writes in flight */
    bool is_rewriting;    /* backlogs are being written again, which new writes must not overtake */
    atomic_ullong upsets; /* how often a member has failed, or a backlog has been written again */

    bool suspended, is_attended;
    uint64_t failed_ns;              /* when a member last did */
    uint64_t gives_up_ns;            /* when limited patience with the present suspension ends */
    unsigned awaiters;               /* threads that wait for members of a pool that is not suspended */
    uint64_t failures, restorations; /* the latter counts only members that were passed by */
    struct lookout *lookout;

    unsigned read_batches; /* counted to time one in a few */

    uint64_t parity_turn;
    struct {
        place last[MAX_COPIES];
        unsigned blocks;
    } small_run; /* small files go to the same drives for a while, to be read back together */
};

struct pool_options {
    bool writable; /* a pool without a majority opens read-only all the same, unless forced */
    bool force;
    bool lock;
    unsigned timeout_ms;
    unsigned patience_ms; /* how long drives that fail are expected back; 0 for the default, which suits the timeout */
    uint64_t backlog_bytes; /* how much may be written between flushes; 0 for the default */
};

/* A consistent view of the members' health. */
struct health {
    member_set members, working /* not failed */, whole /* OK */, leaving, ssds;
    member_set
        away; /* while the pool is suspended, these count as what they were before, since they will miss nothing */
    member_set sore, slow;
    uint64_t resync_round, failures, restorations;
    bool suspended;
};

static inline bool too_many_are_out(struct health health)
{
    return count_bits(health.members & ~health.whole) > FULL_SPARES;
}

static inline member_set answering_members(struct health health)
{
    return health.working & ~health.away;
}

/* Finds the members by their labels and takes the newest root. Writes nothing. */
int pool_open(int directory, const struct pool_options *options, struct pool **pool, struct error *error);
/* Starts a new epoch on all working members. Nothing else may be written before this. */
int pool_activate(struct pool *pool, struct error *error);
void pool_close(struct pool *pool);

struct health pool_health(struct pool *pool);
struct health pool_health_locked(const struct pool *pool);
/* A member's record as a user should see it: one that is away has failed. Needs `lock`. */
struct member_record pool_true_record(const struct pool *pool, unsigned member);
const char *fault_text(enum fault fault);
/* Whether reads go around some of these blocks, which should therefore be rewritten. */
bool pool_is_sore(struct pool *pool, struct extent extent);
/* The members that can be expected to hold what was written in `generation`. */
member_set pool_holders(struct pool *pool, uint64_t generation);

/* Where to read what was written in a generation. */
struct sources {
    member_set holders;
    member_set avoided;  /* slow, so to be read only if the others will not do */
    member_set on_trial; /* slow, but due to be read, to see whether they still are */
};

struct sources pool_sources(struct pool *pool, uint64_t generation);

/* Makes a new root durable on all working members. Everything that it refers to must have been flushed. */
int pool_commit(struct pool *pool, const void *payload, size_t payload_bytes, uint64_t complete_generation);
/* Writes the present root again, with the members as they are now. */
int pool_rewrite_root(struct pool *pool);
/* The same, if a member has failed, returned or joined since the last root. */
int pool_record_faults(struct pool *pool);
bool pool_has_news(struct pool *pool);

void pool_count_error(struct pool *pool, unsigned member, enum error_kind kind);

/* For raid/ itself. Taking the turn waits as outage.h says. Neither needs `lock`. */
int root_turn_take(struct pool *pool);
void root_turn_give(struct pool *pool);
