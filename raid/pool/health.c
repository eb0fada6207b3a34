#include "raid/pool/health.h"

#include "raid/pool/lookout.h"

#define FIRST_HOLD_OFF_NS (2 * NS_PER_S)
#define LONGEST_HOLD_OFF_NS (3600 * NS_PER_S)
#define STEADY_AFTER_NS (600 * NS_PER_S)

const char *fault_text(enum fault fault)
{
    static const char *const texts[FAULTS] = {
        [FAULT_NONE] = "is working",
        [FAULT_MISSING] = "was missing or unreadable",
        [FAULT_WRITE] = "failed a write",
        [FAULT_TIMEOUT] = "stopped answering",
        [FAULT_BEHIND] = "missed writes",
        [FAULT_SHRUNK] = "is smaller than it was",
        [FAULT_REPLACED] = "is a replacement",
        [FAULT_PROTECTED] = "is write-protected",
        [FAULT_FOREIGN] = "has been formatted for another use",
    };
    return texts[fault];
}

struct health pool_health_locked(const struct pool *pool)
{
    struct health health = {.members = pool->root.members,
                            .resync_round = pool->root.resync_round,
                            .failures = pool->failures,
                            .restorations = pool->restorations,
                            .suspended = pool->suspended};
    for_each_member (member, pool->root.members) {
        const struct member_record *record = &pool->root.records[member];
        health.working |= (member_set)(record->state != MEMBER_FAILED) << member;
        health.whole |= (member_set)(record->state == MEMBER_OK) << member;
        health.leaving |= (member_set)record->leaving << member;
        health.ssds |= (member_set)(record->kind == DRIVE_SSD) << member;
        health.away |= (member_set)pool->members[member].absence.is_away << member;
        health.sore |= (member_set)(pool->members[member].sore.count > 0) << member;
        health.slow |= (member_set)pool->members[member].pace.is_slow << member;
    }
    return health;
}

struct health pool_health(struct pool *pool)
{
    mutex_lock(&pool->lock);
    struct health health = pool_health_locked(pool);
    mutex_unlock(&pool->lock);
    return health;
}

struct sources pool_sources(struct pool *pool, uint64_t generation)
{
    struct sources sources = {0};
    mutex_lock(&pool->lock);
    for_each_member (member, pool->root.members) {
        const struct member_record *record = &pool->root.records[member];
        const struct pace *pace = &pool->members[member].pace;
        if (record->state == MEMBER_OK || (record->state == MEMBER_RESYNCING && generation < record->stale_from))
            sources.holders |= MEMBER_BIT(member);
        if (pace->is_slow)
            *(monotonic_ns() < pace->trial_ns ? &sources.avoided : &sources.on_trial) |= MEMBER_BIT(member);
    }
    mutex_unlock(&pool->lock);
    return sources;
}

member_set pool_holders(struct pool *pool, uint64_t generation)
{
    return pool_sources(pool, generation).holders;
}

/* One that is catching up is busy with that. */
static bool has_a_fair_pace(const struct pool *pool, unsigned member)
{
    return pool->root.records[member].state == MEMBER_OK && member_answers(pool, member);
}

void member_judge_pace(struct pool *pool, unsigned member, const struct timed_read *read)
{
    if (!has_a_fair_pace(pool, member))
        return;
    const struct member_record *record = &pool->root.records[member];
    const struct pace *peers[MAX_MEMBERS];
    unsigned peer_count = 0;
    for_each_member (peer, pool->root.members & ~MEMBER_BIT(member))
        if (pool->root.records[peer].kind == record->kind && has_a_fair_pace(pool, (unsigned)peer) &&
            !pool->members[peer].pace.is_slow)
            peers[peer_count++] = &pool->members[peer].pace;
    struct pace *pace = &pool->members[member].pace;
    bool was_slow = pace->is_slow;
    pace_judge(pace, record->kind, read, peers, peer_count);
    if (pace->is_slow && !was_slow)
        log_event(LOG_WARNING, "drive %s is slow, so reads go around it", record->name);
    else if (was_slow && !pace->is_slow)
        log_event(LOG_NOTICE, "drive %s is no longer slow", record->name);
}

bool pool_is_sore(struct pool *pool, struct extent extent)
{
    unsigned member = place_member(extent.start);
    mutex_lock(&pool->lock);
    uint64_t block = LOG_START_BLOCK + pool->root.records[member].log_blocks + place_block(extent.start);
    bool sore = sore_shuns(&pool->members[member].sore, block, extent.blocks, false);
    mutex_unlock(&pool->lock);
    return sore;
}

static struct standing swap_standing(struct member_record *record, struct standing standing)
{
    struct standing before = {record->state, record->fault, record->stale_from};
    record->state = standing.state;
    record->fault = standing.fault;
    record->stale_from = standing.stale_from;
    return before;
}

struct member_record pool_true_record(const struct pool *pool, unsigned member)
{
    const struct absence *absence = &pool->members[member].absence;
    struct member_record record = pool->root.records[member];
    if (absence->is_away && !absence->is_shown)
        (void)swap_standing(&record, absence->other);
    return record;
}

static void show_as_failed(struct pool *pool, unsigned member, bool shown)
{
    struct absence *absence = &pool->members[member].absence;
    if (absence->is_shown != shown)
        absence->other = swap_standing(&pool->root.records[member], absence->other);
    absence->is_shown = shown;
    absence->was_shown |= shown;
}

static void change_suspension(struct pool *pool, bool suspended, member_set away)
{
    uint64_t now_ns = monotonic_ns();
    pool->suspended = suspended;
    pool->gives_up_ns = now_ns + pool->patience_ns;
    /* However long it took, those that are still out are likely to be on their way back too. */
    for_each_member (member, away)
        pool->members[member].absence.since_ns = now_ns;
    if (suspended)
        log_event(LOG_CRIT, "more than %d drives are out, so the pool waits for them", FULL_SPARES);
    else
        log_event(LOG_NOTICE, "enough drives are back, and the pool goes on");
}

void health_review(struct pool *pool)
{
    struct health health = pool_health_locked(pool);
    bool too_many = count_bits((health.members & ~health.whole) | health.away) > FULL_SPARES;
    /* What is left of a pool may be read, and then there is nobody to wait for. */
    bool suspended = too_many && (health.away || pool->writable);
    for_each_member (member, health.away)
        show_as_failed(pool, (unsigned)member, !suspended);
    if (suspended != pool->suspended)
        change_suspension(pool, suspended, health.away);
    condition_wake_all(&pool->changed);
}

/* A drive that fails again soon after its return is left out twice as long as the last time. */
static void hold_off(struct absence *absence, uint64_t now_ns)
{
    if (absence->returned_ns && now_ns - absence->returned_ns < STEADY_AFTER_NS + absence->held_off_ns)
        absence->held_off_ns = CLAMP(2 * absence->held_off_ns, FIRST_HOLD_OFF_NS, LONGEST_HOLD_OFF_NS);
    else if (absence->returned_ns)
        absence->held_off_ns = 0;
    absence->returned_ns = 0;
    absence->held_until_ns = now_ns + absence->held_off_ns;
}

void member_note_return(struct pool *pool, unsigned member)
{
    struct absence *absence = &pool->members[member].absence;
    /* Being one of many in an outage is not held against a drive. */
    if (pool->suspended)
        absence->held_off_ns = 0;
    else
        absence->returned_ns = monotonic_ns();
}

static void send_away(struct pool *pool, unsigned member, enum fault fault)
{
    const struct member_record *record = &pool->root.records[member];
    struct absence *absence = &pool->members[member].absence;
    uint64_t first_missed = pool->root.complete_generation + 1;
    absence->is_away = true;
    absence->first_missed = first_missed;
    absence->is_shown = absence->was_shown = absence->was_passed_by = false;
    absence->other = (struct standing){
        MEMBER_FAILED, fault, record->state == MEMBER_OK ? first_missed : MIN(record->stale_from, first_missed)};
    absence->settled_sequence = pool->root.settled_sequence;
    pace_forget(&pool->members[member].pace);
    pool->faults_unrecorded = true;
}

void members_fail(struct pool *pool, member_set members, enum fault fault)
{
    member_set answering = answering_members(pool_health_locked(pool));
    if (!(members & answering))
        return;
    for_each_member (member, members & answering) {
        struct absence *absence = &pool->members[member].absence;
        send_away(pool, (unsigned)member, fault);
        absence->since_ns = monotonic_ns();
        hold_off(absence, absence->since_ns);
        log_event(LOG_ERR, "drive %s %s", pool->root.records[member].name, fault_text(fault));
    }
    /* What reset one drive may have reset another, which had no request under way to tell of it. */
    for_each_member (member, answering & ~members)
        if (pool->members[member].backlog.count + pool->members[member].backlog.promised > 0)
            pool->members[member].drive->stumbled = true;
    pool->failures++;
    pool->upsets++;
    pool->failed_ns = monotonic_ns();
    health_review(pool);
    lookout_alert(pool);
}

/* The drives that a replacement was to relieve still work, so they stay, and it is the one that leaves. */
static void call_off_replacing(struct pool *pool, unsigned member)
{
    struct health health = pool_health_locked(pool);
    member_set relieved = health.leaving & (health.working | health.away);
    for_each_member (old, relieved)
        pool->root.records[old].leaving = false;
    pool->root.records[member].leaving |= relieved != 0;
    if (relieved)
        log_event(LOG_ERR, "the new drive %s has failed, so the old one stays", pool->root.records[member].name);
}

void member_give_up(struct pool *pool, unsigned member, enum fault fault)
{
    struct member *seat = &pool->members[member];
    struct member_record *record = &pool->root.records[member];
    if (!seat->absence.is_away && record->state != MEMBER_FAILED)
        send_away(pool, member, fault);
    if (seat->absence.is_away) {
        show_as_failed(pool, member, true);
        seat->absence.is_away = false;
        if (seat->absence.other.state == MEMBER_OK && seat->absence.other.fault == FAULT_REPLACED)
            call_off_replacing(pool, member);
    }
    record->fault = fault == FAULT_NONE ? record->fault : fault;
    backlog_release(&seat->backlog, backlog_mark(&seat->backlog));
    health_review(pool);
}

void give_up_on_replacements(struct pool *pool)
{
    for_each_member (member, pool_health_locked(pool).away) {
        const struct standing *before = &pool->members[member].absence.other;
        if (before->state == MEMBER_OK && before->fault == FAULT_REPLACED)
            member_give_up(pool, (unsigned)member, FAULT_NONE);
    }
}

void member_restore(struct pool *pool, unsigned member)
{
    struct absence *absence = &pool->members[member].absence;
    show_as_failed(pool, member, false);
    absence->is_away = false;
    /* A resync passes a failed member by. */
    pool->root.resync_round += absence->was_shown && pool->root.records[member].state == MEMBER_RESYNCING;
    pool->faults_unrecorded = true;
    pool->upsets++;
    log_event(LOG_NOTICE, "drive %s is back, and has missed nothing", pool->root.records[member].name);
    member_note_return(pool, member);
    health_review(pool);
}

void pool_count_error(struct pool *pool, unsigned member, enum error_kind kind)
{
    mutex_lock(&pool->lock);
    struct member_record *record = &pool->root.records[member];
    if (record->errors[kind]++ == 0)
        log_event(LOG_WARNING, "drive %s %s", record->name,
                  kind == ERROR_READ ? "failed a read" : "returned wrong bytes");
    pool->has_news = true;
    mutex_unlock(&pool->lock);
}

bool pool_has_news(struct pool *pool)
{
    mutex_lock(&pool->lock);
    bool news = pool->has_news;
    mutex_unlock(&pool->lock);
    return news;
}
