#include "fs/jobs/route.h"

/* The stops then take less than a twelfth of the cache, and as much again while they are sorted. */
enum { CACHE_BYTES_PER_RECORD = 512 };
/* Sorting cannot make way for a checkpoint, and a remount does a whole stretch again. */
enum { MAX_ROUTE_RECORDS = 1 << 20 };
enum { MAX_STEP_RECORDS = 65536, RECORDS_BETWEEN_PAUSES = 512 };

static int read_stale(struct fs *fs, struct span value, uint64_t ino, struct stripe_mend *mend)
{
    struct record record;
    int result = record_decode(value, &record);
    if (result < 0)
        return result;
    *mend = (struct stripe_mend){.stripe = record.stripe, .owner = ino};
    return stripe_assume_stale(fs->pool, mend);
}

static void locate(const struct stripe_mend *mend, struct stop *stop)
{
    struct piece pieces[MAX_PIECES];
    for (unsigned i = stripe_pieces(&mend->stripe, pieces); i-- > 0;) {
        const struct piece *piece = &pieces[i];
        if (mend->bad[i] && (!stop->position || piece->extent.start < stop->position)) {
            stop->position = piece->extent.start;
            stop->is_parity = piece->is_parity;
        }
        /* Short chunks are in a stream of their own, and tell nothing of where the others lie. */
        if (!mend->bad[i] && mend->stripe.level == LEVEL_PARITY && !piece->is_parity &&
            piece->extent.blocks == CHUNK_BLOCKS)
            stop->source = MAX(stop->source, piece->extent.start);
    }
}

static int consider(struct fs *fs, struct route *route, struct item item)
{
    struct stripe_mend mend;
    struct stop stop = {.ino = key_id(item.key, 0), .chunk = key_id(item.key, 1)};
    int result = read_stale(fs, item.value, stop.ino, &mend);
    if (result > 0) {
        locate(&mend, &stop);
        result = ARRAY_APPEND(route, stop);
    }
    if (result != 0)
        return result;
    route->after.ino = stop.ino;
    route->after.chunk = stop.chunk + 1;
    route->after.blocks_done += stripe_data_blocks(&mend.stripe);
    route->blocks += stripe_data_blocks(&mend.stripe);
    route->records++;
    return 0;
}

static int by_source(const void *left, const void *right)
{
    const struct stop *a = left, *b = right;
    return COMPARE(a->source, b->source);
}

static int by_position(const void *left, const void *right)
{
    const struct stop *a = left, *b = right;
    return a->position != b->position ? COMPARE(a->position, b->position) : by_source(a, b);
}

/*
 * Stripes go in the order of their stale pieces, except where that piece is parity. Parity has a stream of its own, and
 * visiting it apart would sweep the other drives' data twice. Such a stripe follows the one whose data precedes its
 * own.
 */
static void put_in_order(struct route *route)
{
    const struct stop *leader = NULL;
    ARRAY_SORT(route, by_source);
    for (size_t i = 0; i < route->count; i++) {
        struct stop *stop = &route->items[i];
        if (stop->source && !stop->is_parity)
            leader = stop;
        else if (leader && place_member(leader->source) == place_member(stop->source))
            stop->position = leader->position;
    }
    ARRAY_SORT(route, by_position);
}

int route_plan_some(struct fs *fs, struct route *route, const struct walk *walk)
{
    uint64_t most = MIN(fs->options.cache_bytes / CACHE_BYTES_PER_RECORD, MAX_ROUTE_RECORDS);
    if (route->records == 0)
        route->after = *walk;
    struct key key = key_of_pair(KEY_STRIPE, route->after.ino, route->after.chunk);
    int result = 0;
    for (unsigned seen = 1; result == 0 && seen <= MAX_STEP_RECORDS && route->records < most; seen++) {
        struct item item;
        result = store_next(&fs->store, &key, PREFIX_OF_KIND, &item);
        result = result ? result : consider(fs, route, item);
        if (seen % RECORDS_BETWEEN_PAUSES == 0)
            let_others_in(fs);
    }
    if (result != -ENOENT && (result != 0 || route->records < most))
        return result;
    route->after.active = result != -ENOENT;
    mutex_unlock(&fs->lock);
    put_in_order(route);
    mutex_lock(&fs->lock);
    route->is_planned = true;
    return 0;
}

int route_take(struct fs *fs, struct route *route, struct stripe_mend *mend)
{
    assert(route->is_planned && route->next < route->count);
    const struct stop *stop = &route->items[route->next++];
    struct key key = key_of_pair(KEY_STRIPE, stop->ino, stop->chunk);
    struct span value;
    int result = store_get(&fs->store, &key, &value);
    if (result != 0)
        return result == -ENOENT ? 0 : result;
    return read_stale(fs, value, stop->ino, mend);
}

uint64_t route_blocks_done(const struct route *route)
{
    return route->count ? route->blocks * route->next / route->count : 0;
}

void route_clear(struct route *route)
{
    ARRAY_FREE(route);
    *route = (struct route){0};
}
