#include "tests/sim/glitch.h"

#include "raid/drive/geometry.h"
#include "tests/sim/scheduler.h"

enum manner { FAILS_ALL, FAILS_READS, FAILS_WRITES, FAILS_DATA_READS, HANGS, VANISHES, MANNERS };
enum { MOST_GLITCHES = 4, MOST_TRANSFERS_BETWEEN = 60 };

/* The table in the kernel's block/blk-core.c, and then what block devices and the filesystems under containers add. */
static const int errnos[] = {EIO,       EOPNOTSUPP,   ETIMEDOUT, ENOSPC, ENOLINK, EREMOTEIO, EBADE,  ENODATA,
                             EILSEQ,    ENOMEM,       EBUSY,     EAGAIN, ENODEV,  EREMCHG,   ETIME,  EINVAL,
                             EOVERFLOW, ETOOMANYREFS, EPERM,     EROFS,  EDQUOT,  EFBIG,     ESTALE, ENOTCONN,
                             EUCLEAN,   EBADMSG,      ENXIO,     EINTR,  ENOENT,  EEXIST};

static struct spell {
    uint64_t start_ns, end_ns;
    int error;
    bool loses_cache;
} spells[MAX_DISKS];

static enum manner manner;
static uint64_t transfers_left, end_ns;
static unsigned count;
static bool was_long;
static unsigned lasting_faults;
void (*on_glitch)(void);
bool (*glitch_may_be_long)(void);

void glitch_at(uint64_t number)
{
    transfers_left = number;
}

bool glitch_has_struck(void)
{
    return count > 0;
}

bool glitch_was_long(void)
{
    return was_long || (count > 0 && lasting_faults > 0);
}

void glitch_note_lasting_fault(void)
{
    lasting_faults++;
}

void glitch_wait_out(void)
{
    enum { SECONDS_TO_NOTICE = 5 }; /* a request that was made during the glitch may yet time out */
    transfers_left = 0;
    if (end_ns)
        sim_sleep(end_ns - MIN(end_ns, monotonic_ns()) + SECONDS_TO_NOTICE * NS_PER_S);
}

void glitch_lose_power(void)
{
    memset(spells, 0, sizeof spells);
    transfers_left = end_ns = 0;
}

/* From a tenth of a millisecond to eight seconds, each order of magnitude as often. */
static uint64_t pick_length_ns(void)
{
    if (manner == FAILS_DATA_READS)
        return sim_below(NS_PER_S);
    if (sim_one_in(16) && glitch_may_be_long()) {
        was_long = true;
        return 20 * NS_PER_S + sim_below(200 * NS_PER_S);
    }
    uint64_t least_ns = NS_PER_MS / 10 << sim_below(16);
    return least_ns + sim_below(least_ns);
}

static void begin(const struct disk *first)
{
    static const char *const names[] = {"fail", "fail reads", "fail writes", "fail reads of data", "hang", "vanish"};
    manner = sim_one_in(2) ? FAILS_ALL : (enum manner)sim_below(MANNERS);
    /* Blocks that are unreadable at two tries, seconds apart, on a drive that answers, are rightly taken for bad. */
    manner = manner == FAILS_DATA_READS && count > 0 ? FAILS_READS : manner;
    uint64_t now_ns = monotonic_ns(), length_ns = pick_length_ns(), percent = sim_one_in(3) ? 100 : sim_below(100);
    uint64_t stagger_ns = sim_one_in(2) ? 0 : MIN(length_ns / 2, 200 * NS_PER_MS >> sim_below(8));
    count++;
    for (unsigned i = 0; i < disk_count; i++) {
        spells[i] = (struct spell){0};
        if (&disks[i] != first && sim_below(100) >= percent)
            continue;
        spells[i] = (struct spell){now_ns + (&disks[i] == first ? 0 : sim_below(stagger_ns)),
                                   now_ns + length_ns + sim_below(stagger_ns), errnos[sim_below(COUNT_OF(errnos))],
                                   sim_one_in(2)};
        end_ns = MAX(end_ns, spells[i].end_ns);
        sim_note("%s is to %s for %.4f s, with %s", disks[i].model.name, names[manner], (double)length_ns / NS_PER_S,
                 strerror(spells[i].error));
    }
    transfers_left = count < MOST_GLITCHES && !was_long ? 1 + sim_below(MOST_TRANSFERS_BETWEEN) : 0;
    on_glitch();
}

static bool is_struck(const struct disk *disk)
{
    const struct spell *spell = &spells[disk - disks];
    return spell->end_ns && monotonic_ns() >= spell->start_ns && monotonic_ns() < spell->end_ns;
}

static bool is_of_data(const struct disk *disk, const struct transfer *transfer)
{
    return transfer->block >= LOG_START_BLOCK && transfer->block < label_block(disk->model.size_bytes, 2);
}

int glitch_meet(struct disk *disk, const struct transfer *transfer)
{
    if (transfers_left > 0 && monotonic_ns() >= end_ns && --transfers_left == 0)
        begin(disk);
    bool is_read = transfer->op == TRANSFER_READ;
    if (!is_struck(disk) || (manner == FAILS_READS && !is_read) || (manner == FAILS_WRITES && is_read) ||
        (manner == FAILS_DATA_READS && !(is_read && is_of_data(disk, transfer))))
        return 0;
    struct spell *spell = &spells[disk - disks];
    if (spell->loses_cache)
        disk_lose_cache(disk);
    return manner == HANGS ? -ETIMEDOUT : -spell->error;
}

bool glitch_hangs(const struct disk *disk)
{
    return manner == HANGS && is_struck(disk);
}

bool glitch_hides(const struct disk *disk)
{
    return manner == VANISHES && is_struck(disk);
}
