#include "raid/pool/probe.h"

int probes_add(struct probes *probes, int directory, const char *name, const struct probe_options *options,
               struct error *error)
{
    if (ARRAY_RESERVE(probes, 1) != 0)
        return FAIL(error, ENOMEM, "out of memory");
    struct probe *probe = &probes->items[probes->count];
    *probe = (struct probe){0};
    int result = drive_open(directory, name, options->writable, &probe->drive, error);
    if (result != 0)
        return result;
    if (options->lock)
        probe->lock_result = drive_lock(probe->drive, &probe->reason);
    probes->count++;
    return 0;
}

static bool is_newer(const struct label *label, const struct label *best)
{
    return !best || (!memcmp(label->drive_uuid, best->drive_uuid, UUID_BYTES) &&
                     compare_versions(label->root.version, best->root.version) > 0);
}

/* The reads of one drive's labels. */
struct slot_reads {
    struct page *pages[LABEL_SLOTS][LABEL_BLOCKS];
    unsigned asked, failed; /* a bit for each slot */
    unsigned rounds, same_rounds;
};

static bool is_all_zeros(const uint8_t *bytes, size_t length)
{
    return length == 0 || (bytes[0] == 0 && !memcmp(bytes, bytes + 1, length - 1));
}

static int take_slot(struct probe *probe, unsigned slot, struct page *const *pages, struct label **spare)
{
    uint8_t bytes[LABEL_BYTES];
    if (!*spare && !(*spare = mem_alloc(sizeof **spare)))
        return -ENOMEM;
    pages_to_bytes(pages, bytes, sizeof bytes);
    int result = label_decode(bytes, sizeof bytes, *spare, &probe->reason);
    if (result == -ENOTSUP)
        probe->label_result = result;
    if (result != 0)
        return 0;
    probe->intact_slots |= 1U << slot;
    probe->padded_slots |= (unsigned)is_all_zeros(bytes + label_length(bytes), sizeof bytes - label_length(bytes))
                           << slot;
    if (is_newer(*spare, probe->label)) {
        struct label *older = probe->label;
        probe->label = *spare;
        probe->slot = slot;
        *spare = older;
    }
    return 0;
}

static int take_newest(struct probe *probe, const struct slot_reads *reads)
{
    struct label *spare = NULL;
    int result = 0;
    probe->unreadable = reads->failed == reads->asked;
    probe->blank_slots = reads->failed;
    for (unsigned slot = 0; result == 0 && slot < LABEL_SLOTS; slot++) {
        if (!((reads->asked & ~reads->failed) >> slot & 1))
            continue;
        probe->blank_slots |= (unsigned)!label_has_magic(reads->pages[slot][0]) << slot;
        result = take_slot(probe, slot, reads->pages[slot], &spare);
    }
    probe->bad_slots = reads->asked & ~probe->intact_slots;
    free(spare);
    return result;
}

static unsigned slots_within(const struct drive *drive)
{
    unsigned slots = 0;
    for (unsigned slot = 0; slot < LABEL_SLOTS && drive_chunks(drive->size_bytes) >= 2; slot++)
        slots |= (unsigned)drive_reaches(drive, label_block(drive->size_bytes, slot) + LABEL_BLOCKS) << slot;
    return slots;
}

/*
 * If a passing error hid the newest label on every drive, an older root would stand. So where only some slots fail,
 * the very same ones must fail three times in a row, which no single spell of errors can bring about.
 */
enum { SAME_ROUNDS = 3, MOST_ROUNDS = 6 };

static bool is_settled(const struct slot_reads *reads)
{
    return reads->failed == reads->asked ? reads->rounds > 0 || !reads->asked
                                         : reads->rounds > 0 && (!reads->failed || reads->same_rounds == SAME_ROUNDS);
}

/* Each round has new pages, since a read that timed out may still fill the old ones. */
static int start_round(struct drive *drive, struct slot_reads *reads, struct transfer *transfers, size_t *count)
{
    for (unsigned slot = 0; slot < LABEL_SLOTS; slot++) {
        pages_release(reads->pages[slot], LABEL_BLOCKS);
        if (!(reads->asked >> slot & 1))
            continue;
        if (pages_alloc(reads->pages[slot], LABEL_BLOCKS) != 0)
            return -ENOMEM;
        transfers[(*count)++] = (struct transfer){.drive = drive,
                                                  .op = TRANSFER_READ,
                                                  .block = label_block(drive->size_bytes, slot),
                                                  .pages = reads->pages[slot],
                                                  .count = LABEL_BLOCKS};
    }
    return 0;
}

static const struct transfer *end_round(struct slot_reads *reads, const struct transfer *transfer)
{
    unsigned failed = 0;
    for (unsigned slot = 0; slot < LABEL_SLOTS; slot++)
        if (reads->asked >> slot & 1)
            failed |= (unsigned)(transfer++->result != 0) << slot;
    reads->same_rounds = failed == reads->failed ? reads->same_rounds + 1 : 1;
    reads->failed = failed;
    if (++reads->rounds == MOST_ROUNDS && !is_settled(reads))
        reads->failed = reads->asked;
    return transfer;
}

static int read_until_settled(struct probes *probes, struct slot_reads *reads, unsigned timeout_ms)
{
    struct transfer *transfers = mem_alloc(probes->count * LABEL_SLOTS * sizeof *transfers);
    int result = transfers ? 0 : -ENOMEM;
    for (size_t count = 1; result == 0 && count > 0;) {
        count = 0;
        for (size_t i = 0; result == 0 && i < probes->count; i++)
            result = is_settled(&reads[i]) ? 0 : start_round(probes->items[i].drive, &reads[i], transfers, &count);
        drives_transfer(transfers, result ? 0 : count, timeout_ms);
        const struct transfer *next = transfers;
        for (size_t i = 0; result == 0 && i < probes->count; i++)
            next = is_settled(&reads[i]) ? next : end_round(&reads[i], next);
    }
    free(transfers);
    return result;
}

static bool has_no_label(const struct probe *probe)
{
    return !probe->label && !probe->label_result && !probe->unreadable;
}

/* Reads the drives that are not known to have a label, or to be unreadable. */
int probes_read_in_place(struct probes *probes, unsigned timeout_ms)
{
    struct slot_reads *reads = mem_alloc(probes->count * sizeof *reads);
    if (!reads)
        return -ENOMEM;
    for (size_t i = 0; i < probes->count; i++)
        reads[i].asked = has_no_label(&probes->items[i]) ? slots_within(probes->items[i].drive) : 0;
    int result = read_until_settled(probes, reads, timeout_ms);
    for (size_t i = 0; i < probes->count; i++) {
        if (result == 0 && reads[i].asked)
            result = take_newest(&probes->items[i], &reads[i]);
        for (unsigned slot = 0; slot < LABEL_SLOTS; slot++)
            pages_release(reads[i].pages[slot], LABEL_BLOCKS);
    }
    free(reads);
    return result;
}

/* A frame is looked into last: on a drive that has none, that place holds users' data, which could be a label. */
int probes_read(struct probes *probes, unsigned timeout_ms)
{
    int result = probes_read_in_place(probes, timeout_ms);
    for (size_t i = 0; i < probes->count; i++)
        if (has_no_label(&probes->items[i]))
            drive_set_framed(probes->items[i].drive, true);
    result = result ? result : probes_read_in_place(probes, timeout_ms);
    for (size_t i = 0; i < probes->count; i++)
        if (!probes->items[i].label && !probes->items[i].label_result)
            drive_set_framed(probes->items[i].drive, false);
    return result;
}

int probe_is_claimed(struct probe *probe, unsigned timeout_ms)
{
    enum { FRONT_SLOTS = 1 << 0 | 1 << 1, ALL_SLOTS = (1 << LABEL_SLOTS) - 1 };
    return drive_is_claimed(probe->drive,
                            probe->padded_slots == ALL_SLOTS    ? LABELS_PRISTINE
                            : probe->intact_slots & FRONT_SLOTS ? LABELS_TOUCHED
                                                                : LABELS_GONE_FROM_FRONT,
                            timeout_ms);
}

void probes_free(struct probes *probes)
{
    for (size_t i = 0; i < probes->count; i++) {
        drive_close(probes->items[i].drive);
        free(probes->items[i].label);
    }
    ARRAY_FREE(probes);
}

bool same_drive(const struct drive *a, const struct drive *b)
{
    return a->identity[0] == b->identity[0] && a->identity[1] == b->identity[1];
}

int check_listed_once(const struct probes *probes, struct error *error)
{
    for (size_t i = 0; i < probes->count; i++)
        for (size_t j = 0; j < i; j++)
            if (same_drive(probes->items[i].drive, probes->items[j].drive))
                return FAIL(error, EINVAL, "%s and %s are the same drive, listed twice; remove one of the two entries",
                            probes->items[j].drive->name, probes->items[i].drive->name);
    return 0;
}
