#include "raid/pool/sore.h"

enum { MOST_SPOTS = 256, MOST_HANGS = 5 };

static bool touches(const struct sore_spot *spot, uint64_t block, unsigned count)
{
    return spot->block < block + count && block < spot->block + spot->count;
}

void sore_add(struct sore_spots *spots, uint64_t block, unsigned count, bool hung_the_drive)
{
    for (size_t i = 0; i < spots->count; i++) {
        if (spots->items[i].block == block && spots->items[i].count == count) {
            spots->items[i].hangs += hung_the_drive;
            return;
        }
    }
    if (spots->count == MOST_SPOTS)
        memmove(spots->items, spots->items + 1, --spots->count * sizeof *spots->items);
    (void)ARRAY_APPEND(spots, (struct sore_spot){block, count, hung_the_drive});
}

void sore_heal(struct sore_spots *spots, uint64_t block, unsigned count)
{
    size_t kept = 0;
    for (size_t i = 0; i < spots->count; i++)
        if (!touches(&spots->items[i], block, count))
            spots->items[kept++] = spots->items[i];
    spots->count = kept;
}

bool sore_shuns(const struct sore_spots *spots, uint64_t block, unsigned count, bool last_resort)
{
    for (size_t i = 0; i < spots->count; i++)
        if (touches(&spots->items[i], block, count) && (!last_resort || spots->items[i].hangs >= MOST_HANGS))
            return true;
    return false;
}
