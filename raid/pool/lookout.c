#include "raid/pool/lookout.h"

#include "raid/pool/health.h"
#include "raid/pool/membership.h"
#include "raid/pool/outage.h"
#include "raid/pool/seat.h"

#define LOOK_EVERY_NS (2 * NS_PER_S)
#define SHORTEST_URGENT_PAUSE_NS (50 * NS_PER_MS)
#define LONGEST_URGENT_PAUSE_NS (500 * NS_PER_MS)

/* An entry of the pool directory that need not be opened again for now. */
struct passed_over {
    struct drive_entry entry; /* it is no member that could return, for as long as it keeps this version */
    struct drive *unanswered; /* or it has not answered the last look yet */
};

struct lookout {
    struct thread *thread;
    struct condition wake;
    bool is_dismissed;
    uint64_t looked_ns, asked, answered; /* the last two count the looks that users have asked for */

    /* These belong to the thread. */
    ARRAY(struct passed_over) passed;
    uint64_t failures;
};

static void notice_pulled_disks(struct pool *pool)
{
    struct drive *drives[MAX_MEMBERS];
    member_set pulled = 0, held = members_hold(pool, UINT64_MAX, drives);
    for_each_member (member, held)
        pulled |= (member_set)!drive_is_present(drives[member]) << member;
    /* This is no news for a root, which would wake the others. Nothing is acknowledged until one records it. */
    mutex_lock(&pool->lock);
    members_fail(pool, pulled, FAULT_MISSING);
    mutex_unlock(&pool->lock);
    members_let_be(pool, held);
}

/* Forgets the entries that have answered at last, or with `strangers`, those that were no members too. */
static void forget_passed(struct lookout *lookout, bool strangers)
{
    size_t kept = 0;
    for (size_t i = 0; i < lookout->passed.count; i++) {
        struct passed_over *passed = &lookout->passed.items[i];
        if (passed->unanswered ? drive_is_drained(passed->unanswered) : strangers)
            drive_close(passed->unanswered);
        else
            lookout->passed.items[kept++] = *passed;
    }
    lookout->passed.count = kept;
}

static struct passed_over *find_passed(const struct lookout *lookout, const char *name)
{
    for (size_t i = 0; i < lookout->passed.count; i++)
        if (!strcmp(lookout->passed.items[i].entry.name, name))
            return &lookout->passed.items[i];
    return NULL;
}

static bool is_seated(struct pool *pool, const char *name)
{
    bool seated = false;
    mutex_lock(&pool->lock);
    for_each_member (member, pool->root.members)
        seated |= pool->members[member].drive && !strcmp(pool->members[member].drive->name, name);
    mutex_unlock(&pool->lock);
    return seated;
}

static bool is_worth_opening(struct pool *pool, const struct drive_entry *entry)
{
    const struct passed_over *passed = find_passed(pool->lookout, entry->name);
    return !entry->stray && !is_seated(pool, entry->name) &&
           !(passed && (passed->unanswered || passed->entry.version == entry->version));
}

/* What there is no memory to remember is looked at again. */
static void pass_over(struct lookout *lookout, const struct drive_entry *entry, struct probe *probe, bool is_stranger)
{
    bool hangs = probe->drive && !drive_is_drained(probe->drive);
    struct passed_over *known = find_passed(lookout, entry->name), now = {*entry, hangs ? probe->drive : NULL};
    if (!hangs && !is_stranger)
        return;
    if (known)
        *known = now;
    if ((known || ARRAY_APPEND(&lookout->passed, now) == 0) && hangs)
        probe->drive = NULL;
}

static void look_among(struct pool *pool, struct drive_entries *entries, member_set wanted)
{
    struct probes probes = {0};
    struct error ignored; /* whatever cannot be opened or read now is tried again later */
    struct probe_options how = {.writable = pool->writable};
    for (size_t i = 0; i < entries->count; i++)
        if (is_worth_opening(pool, &entries->items[i]) &&
            probes_add(&probes, pool->directory, entries->items[i].name, &how, &ignored) == 0)
            entries->items[probes.count - 1] = entries->items[i];
    /* Until the epoch has begun, a member may hold a newer root than the pool, and pass for a stranger. */
    mutex_lock(&pool->lock);
    bool is_sure = pool->active || !pool->writable;
    mutex_unlock(&pool->lock);
    int result = probes.count > 0 ? probes_read(&probes, pool->timeout_ms) : 0;
    for (size_t i = 0; result == 0 && i < probes.count; i++) {
        bool is_stranger = member_take_back(pool, &probes.items[i], wanted) == -ENODEV;
        pass_over(pool->lookout, &entries->items[i], &probes.items[i], is_stranger && is_sure);
    }
    probes_free(&probes);
}

static bool is_urgent(const struct pool *pool)
{
    return pool->suspended || pool->awaiters > 0;
}

static member_set without_held_off(struct pool *pool, member_set vacant)
{
    mutex_lock(&pool->lock);
    for_each_member (member, is_urgent(pool) ? 0 : vacant)
        if (monotonic_ns() < pool->members[member].absence.held_until_ns)
            vacant &= ~MEMBER_BIT(member);
    mutex_unlock(&pool->lock);
    return vacant;
}

static void look(struct pool *pool, bool was_asked)
{
    struct lookout *lookout = pool->lookout;
    notice_pulled_disks(pool);
    /* The member that has just failed may have been a stranger before it joined. */
    uint64_t failures = pool_health(pool).failures, start_ns = monotonic_ns();
    forget_passed(lookout, was_asked || failures != lookout->failures);
    lookout->failures = failures;
    member_set vacant = pool_let_go_of_failed(pool), wanted = was_asked ? vacant : without_held_off(pool, vacant);
    struct drive_entries entries = {0};
    struct error ignored; /* it is tried again later */
    if (wanted && drive_list(pool->directory, &entries, &ignored) == 0)
        look_among(pool, &entries, wanted);
    ARRAY_FREE(&entries);
    mutex_lock(&pool->lock);
    for_each_member (member, pool->root.members & ~(vacant & ~wanted))
        pool->members[member].absence.sought_ns = start_ns;
    mutex_unlock(&pool->lock);
}

/* Most outages are short, so it looks often at first. */
static uint64_t next_look_ns(const struct pool *pool)
{
    uint64_t looked_ns = pool->lookout->looked_ns, failed_ns = pool->failed_ns;
    uint64_t pause_ns = (MAX(looked_ns, failed_ns) - failed_ns) / 8;
    return looked_ns +
           (is_urgent(pool) ? CLAMP(pause_ns, SHORTEST_URGENT_PAUSE_NS, LONGEST_URGENT_PAUSE_NS) : LOOK_EVERY_NS);
}

static void keep_watch(void *argument)
{
    struct pool *pool = argument;
    (void)patience_set(PATIENCE_NONE); /* nobody else would end its wait */
    mutex_lock(&pool->lock);
    for (struct lookout *lookout = pool->lookout; !lookout->is_dismissed;) {
        uint64_t asked = lookout->asked;
        if (asked == lookout->answered && monotonic_ns() < next_look_ns(pool)) {
            condition_wait(&lookout->wake, &pool->lock, next_look_ns(pool));
            continue;
        }
        mutex_unlock(&pool->lock);
        look(pool, asked != lookout->answered);
        mutex_lock(&pool->lock);
        lookout->looked_ns = monotonic_ns();
        lookout->answered = asked;
        condition_wake_all(&pool->changed);
    }
    mutex_unlock(&pool->lock);
}

bool lookout_start(struct pool *pool)
{
    if (pool->lookout || !(pool->lookout = mem_alloc(sizeof *pool->lookout)))
        return pool->lookout != NULL;
    pool->lookout->looked_ns = is_urgent(pool) ? 0 : monotonic_ns();
    if ((pool->lookout->thread = thread_start("lookout", keep_watch, pool)))
        return true;
    free(pool->lookout);
    pool->lookout = NULL;
    return false;
}

void lookout_alert(struct pool *pool)
{
    if (pool->lookout)
        condition_wake_one(&pool->lookout->wake);
}

void pool_look_for_members(struct pool *pool)
{
    mutex_lock(&pool->lock);
    if (lookout_start(pool)) {
        uint64_t number = ++pool->lookout->asked;
        lookout_alert(pool);
        while (pool->lookout->answered < number)
            condition_wait(&pool->changed, &pool->lock, FOREVER);
    }
    mutex_unlock(&pool->lock);
}

void lookout_stop(struct pool *pool)
{
    struct lookout *lookout = pool->lookout;
    if (!lookout)
        return;
    mutex_lock(&pool->lock);
    lookout->is_dismissed = true;
    lookout_alert(pool);
    mutex_unlock(&pool->lock);
    thread_join(lookout->thread);
    for (size_t i = 0; i < lookout->passed.count; i++)
        drive_close(lookout->passed.items[i].unanswered);
    ARRAY_FREE(&lookout->passed);
    free(lookout);
    pool->lookout = NULL;
}
