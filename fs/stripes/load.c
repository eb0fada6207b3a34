#include "fs/stripes/load.h"

#include "fs/meta/damage.h"
#include "raid/stripe/mend.h"

int load_prepare(struct fs *fs, struct stripe_key where, struct load *load)
{
    int result = record_get(fs, LAYER_ACTIVE, where, &load->record);
    if (result != 0)
        return result;
    load->where = where;
    load->where.width = load->record.stripe.width;
    load->read.stripe = &load->record.stripe;
    const struct dirty *frozen = dirty_find(&fs->cache->frozen, where.ino, where.first_chunk);
    if (frozen && frozen->stored && !frozen->superseded && frozen->page_count > 0) {
        for (unsigned block = 0; block < frozen->where.width * CHUNK_BLOCKS; block++)
            load->patches[block] = page_hold(frozen->pages[block]);
        load->read.patches = load->patches;
    }
    return 0;
}

int loads_run(struct fs *fs, struct load *loads, size_t count)
{
    struct batch batch = {.pool = fs->pool};
    bool may_mend = !fs_failure(fs);
    unsigned pin = pin_take(fs);
    mutex_unlock(&fs->lock);
    for (size_t i = 0; i < count; i++)
        if (loads[i].read.stripe)
            stripe_read_start(&batch, &loads[i].read);
    int result = batch_run(&batch);
    batch_destroy(&batch);
    for (struct load *load = loads; result == 0 && load < loads + count; load++) {
        result = load->read.stripe ? stripe_read_finish(fs->pool, &load->read) : 0;
        /* Patches may not be written before the root that lists them is durable, so such a stripe must wait. */
        if (result == 0 && load->read.damaged && !load->read.patches && may_mend)
            load->met_loss = stripe_mend_in_passing(fs->pool, &load->record.stripe) > 0;
    }
    mutex_lock(&fs->lock);
    pin_give(fs, pin);
    for (const struct load *load = loads; load < loads + count; load++)
        if (load->met_loss)
            note_damage(fs, load->where.ino);
    return result;
}

void loads_free(struct load *loads, size_t count)
{
    for (size_t i = 0; loads && i < count; i++) {
        if (loads[i].read.patches)
            pages_release(loads[i].patches, MAX_STRIPE_BLOCKS);
        stripe_read_release(&loads[i].read);
    }
    free(loads);
}
