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

static int take_newest(struct probe *probe, const struct transfer slots[LABEL_SLOTS])
{
    uint8_t bytes[LABEL_BYTES];
    struct label *label = NULL;
    probe->unreadable = true;
    for (unsigned slot = 0; slot < LABEL_SLOTS; slot++) {
        if (slots[slot].result == -ENOMEM || (!label && !(label = mem_alloc(sizeof *label)))) {
            free(label);
            return -ENOMEM;
        }
        probe->blank_slots |= (unsigned)(slots[slot].result != 0 || !label_has_magic(slots[slot].pages[0])) << slot;
        if (slots[slot].result != 0)
            continue;
        probe->unreadable = false;
        pages_to_bytes(slots[slot].pages, bytes, sizeof bytes);
        int result = label_decode(bytes, sizeof bytes, label, &probe->reason);
        if (result == -ENOTSUP)
            probe->label_result = result;
        probe->intact_slots += result == 0;
        if (result == 0 && is_newer(label, probe->label)) {
            struct label *older = probe->label;
            probe->label = label;
            probe->slot = slot;
            label = older;
        }
    }
    free(label);
    return 0;
}

static bool can_hold_labels(const struct probe *probe)
{
    return drive_chunks(probe->drive->size_bytes) >= 2;
}

int probes_read(struct probes *probes, unsigned timeout_ms)
{
    size_t page_count = probes->count * LABEL_SLOTS * LABEL_BLOCKS, count = 0;
    struct transfer *transfers = mem_alloc(probes->count * LABEL_SLOTS * sizeof *transfers);
    struct page **pages = mem_alloc(page_count * sizeof *pages);
    int result = transfers && pages ? pages_alloc(pages, page_count) : -ENOMEM;
    for (size_t i = 0; result == 0 && i < probes->count; i++) {
        struct drive *drive = probes->items[i].drive;
        for (unsigned slot = 0; slot < LABEL_SLOTS && can_hold_labels(&probes->items[i]); slot++, count++)
            transfers[count] = (struct transfer){.drive = drive,
                                                 .op = TRANSFER_READ,
                                                 .block = label_block(drive->size_bytes, slot),
                                                 .pages = pages + count * LABEL_BLOCKS,
                                                 .count = LABEL_BLOCKS};
    }
    drives_transfer(transfers, count, timeout_ms);
    for (size_t i = 0, taken = 0; result == 0 && i < probes->count; i++)
        if (can_hold_labels(&probes->items[i]))
            result = take_newest(&probes->items[i], transfers + LABEL_SLOTS * taken++);
    if (pages)
        pages_release(pages, page_count);
    free(pages);
    free(transfers);
    return result;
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
